"""A campaign's log as labelled rows, split into training and validation."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Training
from nodecover.errors import InputError
from nodecover.inputs import links as link_names
from nodecover.inputs.users import SKIP
from nodecover.model import features as feature_of
from nodecover.model.features import Candidate, Feature
from nodecover.progress import log
from nodecover.sources import Table, read_table, values
from nodecover.sources.layout import plain_name
from nodecover.sources.text import NO_ROW
from nodecover.spark.expressions import settled
from nodecover.spark.randomness import Dice

HELD_OUT = 0.2
FEWEST = 20  # of each outcome in training; validation needs a quarter of that
TIME = ["shownat", "exposedat", "sentat", "timestamp", "time", "date", "day", "eventtime", "ts"]
OUTCOMES = ("clicked", "click", "returned", "label", "outcome", "probability")


@dataclass(frozen=True)
class Exposures:
    rows: DataFrame  # label, held_out, lot, f0, f1, ...
    features: list[Feature]
    validation: str
    counts: dict[tuple[bool, int], int]  # by (held_out, label)
    set_aside: int


def read_exposures(spark: SparkSession, source: Any, options: Training) -> Exposures:
    table = read_table(spark, source, options.model_copy(update={"header": True}), _known(options))
    labels = [table.find("label", name, ()) for name in options.label]
    if not labels or None in labels:
        raise InputError(f"--label should name the outcome. {table.columns()}")
    ends = dict(zip(("active", "churned"), link_names.find_ends(table, options), strict=True))
    ends = {end: at for end, at in ends.items() if at not in labels and at is not None}
    time = table.find("time_column", options.time_column, TIME)
    rows, broken = _labelled(table, [at for at in labels if at is not None], ends, time, options)
    candidates = feature_of.candidates_of(table, [*labels, *ends.values(), time])
    if (options.users is not None or options.links is not None) and len(ends) < 2:
        raise InputError(
            f"--users and --links need both ids in {table.name}. Give --active-column and "
            f"--churned-column. {table.columns()}"
        )
    if options.users is not None:
        rows, more = feature_of.with_users(rows, options)
        candidates += more
    if options.links is not None:
        graph = link_names.read_links(spark, options.links, _for_links(spark, options))
        link_names.audit(graph, options)
        rows, more = feature_of.with_degrees(rows, graph.kept)
        candidates += more
    candidates = _wanted(candidates, table, options)
    rows, validation = _split(rows, table, time is not None, list(ends), Dice(options.seed))
    training = rows.where("NOT held_out")
    features = feature_of.describe_features(training, candidates, options) if candidates else []
    counts = {
        (row[0], row[1]): row[2] for row in rows.groupBy("held_out", "label").count().collect()
    }
    _check_outcomes(counts, table.name)
    if not features:
        raise InputError(f"{table.name} has no feature. Add columns, or give --users or --links.")
    columns = feature_of.feature_columns(features, candidates, options)
    return Exposures(
        rows.selectExpr("label", "held_out", "lot", *columns), features, validation, counts, broken
    )


def _for_links(spark: SparkSession, options: Training) -> Training:
    """The column flags describe the log. The links take them only as names, and if they must."""
    plain = options.model_copy(update={"active_column": None, "churned_column": None})
    try:
        link_names.open_links(spark, options.links, plain)
    except InputError:
        if any(
            (name or "").isdecimal() for name in (options.active_column, options.churned_column)
        ):
            raise
        return options
    return plain


def _known(options: Training) -> set[str]:
    return {*link_names.ACTIVE, *link_names.CHURNED, *map(plain_name, options.label)}


def _labelled(
    table: Table,
    labels: list[int],
    ends: dict[str, int | None],
    time: int | None,
    options: Training,
) -> tuple[DataFrame, int]:
    columns = {end: values.identifier(table, at) for end, at in ends.items() if at is not None}
    checks = [f"WHEN {end} IS NULL THEN 'an id is missing'" for end in ends]
    for at in labels:
        said = f"concat('the outcome ', {values.shown(at)}, ' is not 0, 1, true or false')"
        # Who did not click may have no value for `returned`.
        unknown = f"{values.truth(at)} IS NULL AND (label IS NULL OR c{at} IS NOT NULL)"
        checks.append(f"WHEN {unknown} THEN {said}")
    if time is not None:
        columns["day"] = f"unix_date({values.day(table, time, options)})"
        said = f"concat('the time ', {values.shown(time)}, ' is no date. Mend it, or give --time-column none')"
        checks.append(f"WHEN day IS NULL THEN {said}")
    columns["label"] = f"int({' AND '.join(map(values.truth, labels))})"

    def parse(rows: DataFrame) -> DataFrame:
        rows = rows.withColumns({name: F.expr(sql) for name, sql in columns.items()})
        return rows.withColumn("problem", F.expr(f"coalesce(problem, CASE {' '.join(checks)} END)"))

    rows = parse(table.rows).withColumn("problem", F.expr(settled("problem")))
    broken = rows.where(F.col("problem") != NO_ROW).count()
    if broken and not options.skip_bad_rows:
        raise table.refuse(parse, broken, SKIP)
    if broken:
        log.warning("%s broken rows of %s are set aside.", f"{broken:,}", table.name)
    return rows.where("problem IS NULL"), broken


def _wanted(candidates: list[Candidate], table: Table, options: Training) -> list[Candidate]:
    """`level` names both `active_level` and `churned_level`."""

    def names(candidate: Candidate) -> set[str]:
        own = (
            candidate.table.names[candidate.at] if candidate.table and candidate.table.names else ""
        )
        return {plain_name(candidate.name), plain_name(own)}

    usable = set().union(*map(names, candidates))
    for option, given, allowed in (
        ("--features", options.features, usable),
        ("--drop", options.drop, usable | set(map(plain_name, table.names or ()))),
    ):
        if unknown := [name for name in given if plain_name(name) not in allowed]:
            raise InputError(
                f"{option} {', '.join(unknown)}: no such feature; ids, times and the label never are. "
                f"Choose from {', '.join(c.name for c in candidates if not names(c) & {*OUTCOMES})}."
            )
    if outcomes := [name for name in options.features if plain_name(name) in OUTCOMES]:
        log.warning("--features %s is left out: an outcome is no feature.", ", ".join(outcomes))
    only, dropped = (
        set(map(plain_name, options.features)),
        {*map(plain_name, options.drop), *OUTCOMES},
    )
    wanted = [c for c in candidates if not names(c) & dropped and (not only or names(c) & only)]
    return list({plain_name(c.name): c for c in reversed(wanted)}.values())[::-1]


def _split(
    rows: DataFrame, table: Table, timed: bool, ends: list[str], dice: Dice
) -> tuple[DataFrame, str]:
    cells = ", ".join(f"c{at}" for at in range(len(table.types)))
    rows = rows.withColumn("lot", F.expr(dice.of("row").uniform(cells)))
    if timed:
        days = sorted(rows.groupBy("day").count().collect())
        if len(days) > 1:
            total, later, cut = sum(row[1] for row in days), 0, days[-1].day
            for day, count in reversed(days[1:]):
                if later and later + count / 2 > HELD_OUT * total:
                    break
                later, cut = later + count, day
            if 0.05 <= later / total <= 0.6:
                return rows.withColumn("held_out", F.col("day") >= cut), "later rows"
        log.warning("%s lies mostly in one day, so it cannot be split by time.", table.name)
    if ends:
        return rows.withColumn(
            "held_out", F.expr(f"{dice.uniform(ends[0])} < {HELD_OUT}")
        ), "held-out users"
    # Identical rows each get a lot of their own. Otherwise they would go to one side together.
    placed = rows.withColumn("place", F.expr("row_number() OVER (PARTITION BY lot ORDER BY label)"))
    placed = placed.withColumn("lot", F.expr(dice.of("copy").uniform("lot", "place")))
    return placed.withColumn(
        "held_out", F.expr(f"{dice.uniform('lot')} < {HELD_OUT}")
    ), "held-out rows"


def _check_outcomes(counts: dict[tuple[bool, int], int], name: str) -> None:
    seen = {label for _, label in counts}
    if len(seen) < 2:
        raise InputError(
            f"{name} has only one outcome ({', '.join(map(str, seen)) or 'no rows'}). A model needs "
            "both: check --label, and log the exposures that failed too."
        )
    for label, kind in ((1, "positive"), (0, "negative")):
        trained, held = counts.get((False, label), 0), counts.get((True, label), 0)
        if trained < FEWEST or held < FEWEST // 4:
            raise InputError(
                f"{name} has too few {kind} outcomes: {trained} to train on and {held} to validate on, "
                f"where {FEWEST} and {FEWEST // 4} are the least. Use a longer log."
            )
