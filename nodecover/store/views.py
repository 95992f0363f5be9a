"""Run the views and queries of sql/ on a store. The files use unqualified table names."""

import hashlib
import re
from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.store.records import RunRecord
from nodecover.store.schema import RUN_TABLES, TABLES, run_key_in
from nodecover.store.shipped import shipped
from nodecover.store.tables import SchemaTables, Tables

INSTALLED = "views_installed"  # a view that is created last, and holds a digest of the others
# Matches a statement that changes an unqualified table, and captures the table's name.
_CHANGE = (
    r"(?is)(?:delete|update|insert|merge|truncate|drop|alter|restore|replace)"
    r"(?:\s+(?:from|into|overwrite|table|view|if\s+exists))*\s+`?(\w+)\b(?!`?\.)"
)


def needs(sql: str) -> list[str]:
    """Return the tables and views that `sql` may use, each after those that it uses itself."""
    views = shipped("views")
    names = []
    for word in re.findall(r"(?i)(?:from|join|table|describe|desc|,)\s+`?(\w+)\b(?![.(])", sql):
        name = word.lower()
        is_own_definition = sql.startswith(f"-- {name}:")
        if name in views and not is_own_definition:
            names += [*needs(views[name]), name]
        elif name in TABLES:
            names.append(name)
    return list(dict.fromkeys(names))


def _definition(tables: Tables, name: str) -> str:
    return tables.select(name) if name in TABLES else shipped("views")[name]


def bound_sql(tables: Tables, sql: str, run_key: str | None = None) -> str:
    """Prefix `sql` with its tables and views as common table expressions.

    The caller's session so gets no temporary views. `run_key` limits the tables to one run.
    """
    expressions = []
    for name in needs(sql):
        definition = _definition(tables, name)
        if run_key and name in RUN_TABLES:
            definition = f"SELECT * FROM ({definition}) WHERE {run_key_in([run_key])}"
        expressions.append(f"{name} AS (\n{definition}\n)")
    if not expressions:
        return sql
    return "WITH " + ",\n".join(expressions) + f"\nSELECT * FROM (\n{sql}\n)"


def query(tables: Tables, name_or_sql: str, run_key: str | None = None) -> DataFrame:
    """Run a table, view or ready query by name, or any SQL, over all runs or that of `run_key`."""
    name = name_or_sql.strip().lower()
    sql = shipped("queries").get(name, name_or_sql.strip().rstrip(";"))
    if name in TABLES or name in shipped("views"):
        sql = f"SELECT * FROM {name}"
    statement = re.sub(r"(?s)^(\s+|--[^\n]*|/\*.*?\*/|\()*", "", sql)  # from its first keyword on
    if re.match(r"(?i)select|with|from|table|values", statement):
        return tables.spark.sql(bound_sql(tables, sql, run_key))
    command = re.fullmatch(
        r"(?is)(desc(?:ribe)?(?:\s+history|\s+detail)?|optimize|vacuum)\s+(\w+)(.*)", statement
    )
    change = re.match(_CHANGE, statement)
    if command and command[2].lower() in TABLES:
        sql = f"{command[1]} {tables.sql_name(command[2].lower())}{command[3]}"
    elif command and command[2].lower() in shipped("views"):
        sql = f"DESCRIBE QUERY {bound_sql(tables, f'SELECT * FROM {command[2]}')}"
    elif change and change[1].lower() in {*TABLES, *shipped("views")}:
        raise InputError(
            f"{change[1]} belongs to the store, and `sql` does not change it: its runs would no longer "
            "verify. `nodecover prune` drops runs, and `nodecover forget` erases users."
        )
    return tables.spark.sql(sql)


def planned_links(tables: Tables, record: RunRecord, *more: str) -> DataFrame:
    """Return `(active, churned, campaign_group, *more)` for the record's own result."""
    rows = query(tables, "planned_links", record.run_key)
    rows = rows.where(f"generation = {record.result.generation}")
    return rows.select("active", "churned", "campaign_group", *more)


def planned_links_of(tables: Tables, records: Sequence[RunRecord]) -> DataFrame:
    """Return the rows of the view `planned_links` for these results, without `lead`, in one scan."""
    return of_results(query(tables, "planned_links"), records).drop("lead")


def of_results(rows: DataFrame, records: Sequence[RunRecord]) -> DataFrame:
    """Keep the rows whose `run_id` and `generation` are those of one of the results."""
    names = [record.result_name for record in records]
    rows = rows.where(F.col("run_id").isin([record.run_id for record in records]))  # skips files
    return rows.where(F.concat_ws("@", "run_id", "generation").isin(names))


def setup_script(tables: Tables) -> str:
    """Return SQL that gives any Spark session the tables and views under unqualified names."""
    names = needs(" ".join(f"FROM {name}" for name in [*TABLES, *shipped("views")]))
    return "\n".join(
        f"CREATE OR REPLACE TEMPORARY VIEW {name} AS\n{_definition(tables, name)};\n"
        for name in names
    )


def install(tables: Tables) -> None:
    """Create or update the permanent views of a store in a schema. A folder has no place for them."""
    if not isinstance(tables, SchemaTables):
        return
    digest = hashlib.sha256(repr([shipped("views"), TABLES]).encode()).hexdigest()[:16]
    if tables.exists(INSTALLED) and tables.read(INSTALLED).collect()[0][0] == digest:
        return
    tables.create_schema()
    for table in needs(" ".join([*shipped("views").values(), *shipped("queries").values()])):
        if table in TABLES:
            tables.create(table)
    definitions = {name: bound_sql(tables, sql) for name, sql in shipped("views").items()}
    for name, sql in (definitions | {INSTALLED: f"SELECT '{digest}' AS digest"}).items():
        # Replacing an older release's view would drop the rights that were granted on it.
        verb = "ALTER VIEW" if tables.exists(name) else "CREATE VIEW IF NOT EXISTS"
        tables.spark.sql(f"{verb} {tables.sql_name(name)} AS\n{sql}").collect()
