"""One column of a users table, by which a lift is split."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cleaning.ids import IdList, match
from nodecover.input.cleaning.matching import Ids
from nodecover.input.cleaning.users import Needs, open_users
from nodecover.input.formats import values
from nodecover.input.formats.table import NO_ROW, Table
from nodecover.session.snapshots import Snapshots


def read_labels(options: Reading, column: str, known: Ids, snapshots: Snapshots) -> DataFrame:
    """`(id, label)`, with the ids as `known` has them."""

    def position(table: Table) -> list[int]:
        at = table.find("by", column, [])
        if at is None or table.types[at] == "unusable":
            raise InputError(f"--by {column}: name a column of text or numbers. {table.columns()}")
        return [at]

    source = open_users(options, Needs(features_in=position), snapshots)
    table, (at,) = source.table, position(source.table)

    def parse(rows: DataFrame) -> DataFrame:
        label = f"nullif({values.as_text(f'c{at}', table.types[at])}, '') AS label"
        rows = rows.selectExpr("*", f"{values.identifier(table, source.id)} AS id", label)
        missing = "IF(id IS NULL, 'the id is missing or is no exact number', NULL)"
        return rows.withColumn("problem", F.expr(f"coalesce(problem, {missing})"))

    if broken := parse(table.rows).where(F.col("problem") != NO_ROW).count():
        raise table.refuse(parse, broken, "Mend them, or take them out.")
    rows = snapshots.keep(
        parse(table.rows).where("problem IS NULL").select("id", "label").distinct()
    )
    found = match(
        "--users", IdList(Ids(rows.select("id").distinct(), table.name)), known, snapshots
    )
    if not found.counts["matched"]:
        raise InputError(
            f"{table.name} has none of the friends of {known.name}. Check --user-column."
        )
    labels = found.respelled(rows).join(known.rows, "id", "left_semi").distinct()
    for row in labels.groupBy("id").count().where("count > 1").orderBy("id").take(1):
        raise InputError(
            f"{table.name} gives the user {row.id} more than one {column}. Keep one row for each user."
        )
    return labels
