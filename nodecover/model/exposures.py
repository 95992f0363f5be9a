"""A campaign's log as labelled rows, split into training and validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Training
from nodecover.errors import InputError
from nodecover.input.cleaning.census import audit
from nodecover.input.cleaning.columns import HEADER, TIME, find_ends
from nodecover.input.cleaning.links import Links, read_links
from nodecover.input.cleaning.matching import Ids, reconcile
from nodecover.input.cleaning.users import Needs, UsersTable, open_users
from nodecover.input.formats import memory, times, values
from nodecover.input.formats.names import plain_name
from nodecover.input.formats.opening import read_table
from nodecover.input.formats.table import NO_ROW, SKIP, Table
from nodecover.model import features as feature_of
from nodecover.model.control import Control, find_control
from nodecover.model.features import DEGREES, Feature
from nodecover.progress import log
from nodecover.session.expressions import settled
from nodecover.session.randomness import Dice
from nodecover.session.snapshots import Snapshots

HELD_OUT = 0.2
FEWEST = 20  # of each outcome in training; validation needs a quarter of that
_ENDS = ("active", "churned")
OUTCOMES = ("clicked", "click", "returned", "label", "outcome", "probability")


@dataclass(frozen=True)
class Exposures:
    rows: DataFrame  # label, held_out, lot, f0, f1, ..., and with a control group `treated`
    features: list[Feature]
    validation: str
    counts: dict[tuple[bool, int], int]  # by (held_out, label)
    set_aside: int
    table: Table


def read_exposures(
    spark: SparkSession, source: Any, options: Training, snapshots: Snapshots | None = None
) -> Exposures:
    snapshots = snapshots or Snapshots(spark)
    headed = options.model_copy(update={"header": True, "adjacency": False})
    table = read_table(spark, source, headed, {*HEADER, *map(plain_name, options.label)})
    labels = [at for name in options.label if (at := table.find("label", name, ())) is not None]
    if not labels or len(labels) < len(options.label):
        raise InputError(f"--label should name the outcome. {table.columns()}")
    found = zip(_ENDS, find_ends(table, options), strict=True)
    ends = {end: at for end, at in found if at not in labels and at is not None}
    if (options.users is not None or options.links is not None) and len(ends) < 2:
        raise InputError(
            f"--users and --links need both ids in {table.name}. Give --active-column and "
            f"--churned-column. {table.columns()}"
        )
    time = table.find("time_column", options.time_column, TIME)
    roles = [*labels, *ends.values(), time]
    if control := find_control(table, options.control, roles):
        roles.append(control.at)
    own = [at for at in feature_of.learnable(table) if at not in roles]
    users, theirs = None, []
    if options.users is not None:
        users = open_users(options, Needs(features_in=feature_of.learnable), snapshots)
        theirs = feature_of.user_columns(users, feature_of.learnable(users.table), options)
    offered = [(table.names[at],) * 2 for at in own]
    offered += [
        (f"{e}_{n}", n) for e in _ENDS for at in theirs if users and (n := users.table.names[at])
    ]
    offered += [(name, name) for name in DEGREES if options.links is not None]
    if control:  # the users table may have the group too
        group = plain_name(table.names[control.at])
        offered = [(name, its_own) for name, its_own in offered if plain_name(its_own) != group]
    wanted = _wanted(offered, table, options)
    own = [at for at in own if table.names[at] in wanted]
    table = table.using([*roles, *own], snapshots)
    rows, broken = _labelled(table, labels, ends, time, control, options)
    candidates = feature_of.candidates_of(table, own, options)
    if users is not None:
        theirs = [at for at in theirs if {f"{e}_{users.table.names[at]}" for e in _ENDS} & wanted]
        rows, people = _met(
            rows, table, feature_of.user_rows(users), ["id"], users.table, options, snapshots
        )
        rows = feature_of.with_users(rows, people, theirs)
        candidates += feature_of.candidates_of(
            users.table, theirs, options, ("active_", "churned_")
        )
    if options.links is not None:
        graph = _graph(options, users, snapshots)
        rows, links = _met(rows, table, graph.kept, _ENDS, graph.table, options, snapshots)
        rows, more = feature_of.with_degrees(rows, links)
        candidates += more
    unique = {plain_name(c.name): c for c in reversed(candidates) if c.name in wanted}
    candidates = list(unique.values())[::-1]
    # It is friends who are put into the groups, and a friend has one outcome on all its rows.
    units = list(ends)[::-1] if control else list(ends)
    rows, validation = _split(rows, table, time is not None, units, Dice(options.seed))
    if control:
        control.check_sizes(rows)
    features = feature_of.describe_features(rows, candidates) if candidates else []
    counts = {
        (row[0], row[1]): row[2] for row in rows.groupBy("held_out", "label").count().collect()
    }
    _check_outcomes(counts, table.name)
    if not features:
        raise InputError(f"{table.name} has no feature. Add columns, or give --users or --links.")
    columns = feature_of.feature_columns(features, candidates)
    return Exposures(
        rows.selectExpr("label", "held_out", "lot", *columns, *["treated"] * bool(control)),
        features,
        validation,
        counts,
        broken,
        table,
    )


def _met(
    rows: DataFrame,
    table: Table,
    others: DataFrame,
    columns: Sequence[str],
    other_table: Table,
    options: Training,
    snapshots: Snapshots,
) -> tuple[DataFrame, DataFrame]:
    """The log's rows and another input's, with each id spelled alike in both."""
    ours, theirs = (
        Ids(snapshots.keep(frame.select(F.explode(F.array(*ids)).alias("id")).distinct()), name)
        for frame, ids, name in ((rows, _ENDS, table.name), (others, columns, other_table.name))
    )
    respell = reconcile(ours, theirs, snapshots, options.skip_bad_rows)
    return respell(rows, *_ENDS), respell(others, *columns)


def _graph(options: Training, users: UsersTable | None, snapshots: Snapshots) -> Links:
    """The column flags describe the log. The links take them only as names, and if they must."""
    named = options.model_copy(update={"time_column": None})
    plain = named.model_copy(update={"active_column": None, "churned_column": None})
    given = [name for name in (options.active_column, options.churned_column) if name]
    source = memory.rereadable(options.links)
    try:
        graph = read_links(snapshots.spark, source, plain, snapshots=snapshots, users_table=users)
    except InputError as error:
        if not given or any(map(str.isdecimal, given)) or "-column" not in str(error):
            raise
        graph = read_links(snapshots.spark, source, named, snapshots=snapshots, users_table=users)
    audit(graph)
    return graph


def _labelled(
    table: Table,
    labels: list[int],
    ends: dict[str, int],
    time: int | None,
    control: Control | None,
    options: Training,
) -> tuple[DataFrame, int]:
    columns = {end: values.identifier(table, at) for end, at in ends.items()}
    checks = [f"WHEN {end} IS NULL THEN 'an id is missing'" for end in ends]
    for at in labels:
        said = f"concat('the outcome ', {values.shown(at)}, ' is not 0, 1, true or false')"
        # Who did not click may have no value for `returned`.
        is_empty = f"coalesce({values.one_of(f'c{at}', feature_of.NO_VALUE)}, true)"
        unknown = f"{values.truth(f'c{at}')} IS NULL AND (label IS NULL OR NOT {is_empty})"
        checks.append(f"WHEN {unknown} THEN {said}")
    if time is not None:
        columns["day"] = f"unix_date({times.day(table, time, options)})"
        said = f"concat('the time ', {values.shown(time)}, ' is no date. Mend it, or give --time-column none')"
        checks.append(f"WHEN day IS NULL THEN {said}")
    groups = {"treated": control.treated} if control else {}
    checks += ["WHEN treated IS NULL THEN 'the column of --control is empty'"] * bool(control)
    outcomes = " AND ".join(values.truth(f"c{at}") for at in labels)
    columns["label"] = f"int({outcomes})"

    def parse(rows: DataFrame) -> DataFrame:
        rows = rows.withColumns({name: F.expr(sql) for name, sql in columns.items()} | groups)
        return rows.withColumn("problem", F.expr(f"coalesce(problem, CASE {' '.join(checks)} END)"))

    rows = parse(table.rows).withColumn("problem", F.expr(settled("problem")))
    broken = rows.where(F.col("problem") != NO_ROW).count()
    if broken and not options.skip_bad_rows:
        raise table.refuse(parse, broken, SKIP)
    if broken:
        log.warning("%s broken rows of %s are set aside.", f"{broken:,}", table.name)
    return rows.where("problem IS NULL"), broken


def _wanted(offered: Sequence[tuple[str, str]], table: Table, options: Training) -> set[str]:
    """The features to use, of those offered with their own names: `level` names `active_level` too."""
    names = {name: {plain_name(name), plain_name(own)} for name, own in offered}
    usable = set().union(*names.values())
    for option, given, allowed in (
        ("--features", options.features, usable),
        ("--drop", options.drop, usable | set(map(plain_name, table.names))),
    ):
        if unknown := [name for name in given if plain_name(name) not in allowed]:
            raise InputError(
                f"{option} {', '.join(unknown)}: no such feature; ids, times, the label and the "
                "control column never are. "
                f"Choose from {', '.join(name for name in names if not names[name] & {*OUTCOMES})}."
            )
    if outcomes := [name for name in options.features if plain_name(name) in OUTCOMES]:
        log.warning("--features %s is left out: an outcome is no feature.", ", ".join(outcomes))
    only = set(map(plain_name, options.features))
    dropped = {*map(plain_name, options.drop), *OUTCOMES}
    return {name for name, own in names.items() if not own & dropped and (not only or own & only)}


def _split(
    rows: DataFrame, table: Table, timed: bool, ends: list[str], dice: Dice
) -> tuple[DataFrame, str]:
    cells = ", ".join(f"c{at}" for at in table.used or ())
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
