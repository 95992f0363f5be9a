"""The SQL in sql/, bound to a store. The files name tables and views bare, as an editor would."""

import hashlib
import re
import uuid

from pyspark.sql import DataFrame

from nodecover.errors import InputError
from nodecover.store.records import RunRecord
from nodecover.store.schema import RUN_TABLES, TABLES
from nodecover.store.shipped import shipped
from nodecover.store.tables import SchemaTables, Tables

INSTALLED = "views_installed"  # a view, made last, that gives a digest of the others
_CHANGE = (
    r"(?is)(?:delete|update|insert|merge|truncate|drop|alter|restore|replace)"
    r"(?:\s+(?:from|into|overwrite|table|view|if\s+exists))*\s+`?(\w+)\b(?!`?\.)"
)


def needs(sql: str) -> list[str]:
    """The tables and views that `sql` may use, each after those that it uses itself."""
    views, found = shipped("views"), []
    for word in re.findall(r"(?i)(?:from|join|table|describe|desc|,)\s+`?(\w+)\b(?![.(])", sql):
        if (name := word.lower()) in views and not re.search(rf"^-- {name}:", sql):
            found += [*needs(views[name]), name]
        elif name in TABLES:
            found.append(name)
    return list(dict.fromkeys(found))


def _definition(tables: Tables, name: str) -> str:
    return tables.select(name) if name in TABLES else shipped("views")[name]


def bound_sql(tables: Tables, sql: str, run_key: str | None = None) -> str:
    """`sql` with what it needs as common table expressions, so that the session gets no views."""
    parts = {name: _definition(tables, name) for name in needs(sql)}
    for name in parts.keys() & RUN_TABLES if run_key else ():
        parts[name] = f"SELECT * FROM ({parts[name]}) WHERE run_key = '{uuid.UUID(run_key).hex}'"
    named = ",\n".join(f"{name} AS (\n{definition}\n)" for name, definition in parts.items())
    return f"WITH {named}\nSELECT * FROM (\n{sql}\n)" if named else sql


def query(tables: Tables, name_or_sql: str, run_key: str | None = None) -> DataFrame:
    """A table, view or ready query by name, or any SQL; over all runs' rows, or one's."""
    name = name_or_sql.strip().lower()
    sql = shipped("queries").get(name, name_or_sql.strip().rstrip(";"))
    if name in TABLES or name in shipped("views"):
        sql = f"SELECT * FROM {name}"
    statement = re.sub(r"(?s)^(\s+|--[^\n]*|/\*.*?\*/|\()*", "", sql)
    if re.match(r"(?i)select|with|from|table|values", statement):
        return tables.spark.sql(bound_sql(tables, sql, run_key))
    command = re.fullmatch(
        r"(?is)(desc(?:ribe)?(?:\s+history|\s+detail)?|optimize|vacuum)\s+(\w+)(.*)", statement
    )
    if command and command[2].lower() in TABLES:
        sql = f"{command[1]} {tables.sql_name(command[2].lower())}{command[3]}"
    elif command and command[2].lower() in shipped("views"):
        sql = f"DESCRIBE QUERY {bound_sql(tables, f'SELECT * FROM {command[2]}')}"
    elif (change := re.match(_CHANGE, statement)) and change[1].lower() in {
        *TABLES,
        *shipped("views"),
    }:
        raise InputError(
            f"{change[1]} belongs to the store, and `sql` does not change it: its runs would no longer "
            "verify. `nodecover prune` drops runs, and `nodecover forget` erases users."
        )
    return tables.spark.sql(sql)


def planned_links(tables: Tables, record: RunRecord) -> DataFrame:
    """`(active, churned, campaign_group)` of the record's own result."""
    rows = query(tables, "planned_links", record.run_key)
    rows = rows.where(f"generation = {record.result.generation}")
    return rows.select("active", "churned", "campaign_group")


def setup_script(tables: Tables) -> str:
    """Statements that give any Spark SQL session the tables and views under their bare names."""
    names = needs(" ".join(f"FROM {name}" for name in [*TABLES, *shipped("views")]))
    return "\n".join(
        f"CREATE OR REPLACE TEMPORARY VIEW {name} AS\n{_definition(tables, name)};\n"
        for name in names
    )


def install(tables: Tables) -> None:
    """In a schema, create the views for good. A folder has no place for them."""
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
