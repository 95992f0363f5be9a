"""Who came back: a list of ids, or a log that also says when, and what each visit brought in."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Measuring
from nodecover.errors import InputError
from nodecover.input.cleaning.columns import EVENT_TIME
from nodecover.input.cleaning.ids import IdList, read_ids
from nodecover.input.cleaning.words import CHURNED_WORDS, ID, LAST_SEEN, STATUS
from nodecover.input.formats import times, values
from nodecover.input.formats.table import NO_ROW, Table
from nodecover.session.snapshots import Snapshots

_TIME = [
    what + ending
    for what in ("returned", "return", "cameback", "login", "loggedin", "session", "seen")
    for ending in ("at", "on", "time", "date", "day", "ts", "timestamp")
]


@dataclass(frozen=True)
class Returned:
    listed: IdList
    visits: DataFrame  # `(id, day, value)`, a row for each id and day
    has_times: bool  # or else the day is NULL


def read_returned(
    spark: SparkSession, source: Any, options: Measuring, snapshots: Snapshots
) -> Returned:
    found: list[int | None] = []

    def beside(table: Table) -> list[int | None]:
        found[:] = (
            _time_column(table, options),
            table.find("value_column", options.value_column, []),
        )
        if found[0] is None:
            _refuse_churned(table)
        return found

    listed = read_ids(spark, source, options.reading, snapshots, beside)
    assert listed.table is not None
    table, (time, value) = listed.table, found
    if time is None and value is None:
        blank = listed.ids.rows.selectExpr("id", "date(NULL) AS day", "0D AS value")
        return Returned(listed, blank, has_times=False)
    day, amount, checks = "date(NULL)", "0D", []
    if time is not None:
        day = times.day(table, time, options.reading)
        checks.append(f"WHEN day IS NULL THEN {times.complaint('time', time)}")
    if value is not None:  # a visit with an empty cell brought in nothing
        mark = values.decimal_marks(table, [value], options.reading)[value]
        number = values.number(f"c{value}", table.types[value], mark)
        amount = f"IF(coalesce(lower(trim(string(c{value}))), '') IN ('', 'nan'), 0D, {number})"
        said = f"concat('the value ', {values.shown(value)}, ' is not a number')"
        checks.append(f"WHEN NOT coalesce(abs(value) <= 1e30D, false) THEN {said}")

    def parse(rows: DataFrame) -> DataFrame:
        rows = rows.selectExpr("*", f"{day} AS day", f"{amount} AS value")
        return rows.withColumn("problem", F.expr(f"coalesce(problem, CASE {' '.join(checks)} END)"))

    visits = snapshots.keep(
        parse(table.rows)
        .withColumn("id", F.expr(listed.cells))
        .groupBy("id", "day", "problem")
        .agg(F.sum("value").alias("value"), F.count("*").alias("rows"))
    )
    if broken := visits.where(F.col("problem") != NO_ROW).agg(F.sum("rows")).collect()[0][0]:
        raise table.refuse(parse, broken, "Mend them, or take them out.")
    visits = visits.where("problem IS NULL").select("id", "day", "value")
    return Returned(listed, visits, has_times=time is not None)


def _refuse_churned(table: Table) -> None:
    """A users table is no list of those who returned."""
    at = table.find("", None, STATUS[:2])
    if at is not None and table.load([at], False).where(
        values.one_of(f"c{at}", CHURNED_WORDS)
    ).take(1):
        raise InputError(
            f"{table.name} has users whose {table.names[at]} says that they churned, and --returned "
            "means every id in it. Give only the rows of those who came back."
        )


def _time_column(table: Table, options: Measuring) -> int | None:
    """A log that is taken for a list makes everybody a returner, so no time is passed over unasked."""
    at = table.find("time_column", options.time_column, [*_TIME, *EVENT_TIME, *LAST_SEEN])
    if at is None and options.time_column is None and len(table.types) > 1:
        ids = table.find("", None, ID)
        others = (each for each in range(len(table.types)) if each != (ids or 0))
        likely = [
            each
            for each in others
            if times.is_time(table.types[each]) or table.all_look_like(each, times.LOOK)
        ]
        if len(likely) == 1 and (options.window_days or not table.has_header):
            return likely[0]
        if likely:
            name = table.names[likely[0]] or likely[0] + 1
            raise InputError(
                f"{table.name} has times, in its column {name}. If they say when users came back, give "
                f"--time-column {name}. If every row counts, give --time-column none."
            )
    if at is None and options.window_days:
        raise InputError(
            f"--window-days needs the time of each return, and {table.name} has none. Give a log with "
            f"times, or --time-column. {table.columns()}"
        )
    return at
