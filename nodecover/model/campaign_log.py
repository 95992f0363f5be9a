"""Read a campaign's log as labelled rows, split into training and validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Training
from nodecover.errors import InputError
from nodecover.input.cells import ids, numbers, times
from nodecover.input.cells.meanings import InputKind
from nodecover.input.cells.words import NO_VALUE
from nodecover.input.columns import HEADER, TIME, find_ends, find_times
from nodecover.input.links import Links
from nodecover.input.matching import Ids, reconcile
from nodecover.input.pairs import ENDS
from nodecover.input.parsing import Check, Parsing
from nodecover.input.reading import read_links
from nodecover.input.reporting import input_report
from nodecover.input.row_filter import row_filter_for
from nodecover.input.tables import memory
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import CellParser, Table
from nodecover.input.users import UsersTable, open_users
from nodecover.model.control import find_control
from nodecover.model.features import (
    DEGREES,
    Feature,
    candidates_of,
    feature_cells,
    feature_columns,
    learnable,
    user_columns,
    with_degrees,
    with_users,
)
from nodecover.model.history.effect import INPUTS, LEARNED_INPUTS
from nodecover.model.history.link_features import FEATURES
from nodecover.model.profiling import describe_features
from nodecover.progress import note
from nodecover.session.randomness import SeededHash
from nodecover.session.rows import Engine, Rows

VALIDATION_SHARE = 0.2
MIN_OUTCOMES = 20  # of each outcome in training; validation needs a quarter of that
OUTCOMES = (
    "clicked",
    "click",
    "returned",
    "label",
    "outcome",
    "probability",
    "invited",
    "campaigngroup",
)


@dataclass(frozen=True)
class CampaignLog:
    # label, held_out, draw, f0, f1, ... With a control group also `treated` and `friend`, and the
    # effect model's `INPUTS` if the features are just those of an activity log.
    rows: DataFrame
    features: list[Feature]
    validation: str  # how the rows were split, in words
    counts: dict[tuple[bool, int], int]  # by (held_out, label)
    set_aside: int
    table: Table
    control: str | None  # as `--control` would name it


def read_campaign_log(engine: Engine, source: object, options: Training) -> CampaignLog:
    """Read the labels and features, join the users and the degrees, and split the rows."""
    headed = options.model_copy(update={"header": True, "adjacency": False})
    table = open_table(engine, source, headed, {*HEADER, *map(plain_name, options.label)})
    labels, ends, time = _find_columns(table, options)
    roles = [*labels, *ends.values(), time]
    row_filter = row_filter_for(table, InputKind(0), options, roles, "where")
    control = find_control(
        table, options.control, roles, [each.position for each in row_filter.filters]
    )
    if control:
        roles.append(control.column)

    # Choose the features among the log's columns, the users' columns and the degrees.
    of_log = [at for at in learnable(table) if at not in roles]
    inputs = []  # of the effect model, which a log from `outcomes` has
    if {*INPUTS} <= {table.names[at] for at in of_log}:
        inputs = [at for at in of_log if table.names[at] in INPUTS]
        of_log = [at for at in of_log if table.names[at] not in LEARNED_INPUTS]
    users = None if options.users is None else open_users(engine, options)
    of_users = user_columns(users, learnable(users.table), options) if users else []
    column_names = {table.names[at]: table.names[at] for at in of_log}
    if users:
        for end, at in product(ENDS, of_users):
            column_names[f"{end}_{users.table.names[at]}"] = users.table.names[at]
    if options.links is not None:
        column_names |= {name: name for name in DEGREES}
    if control:  # the users table may have the group too
        group = plain_name(table.names[control.column])
        column_names = {
            name: column for name, column in column_names.items() if plain_name(column) != group
        }
    wanted = _wanted_features(column_names, table, options)

    of_log = [at for at in of_log if table.names[at] in wanted]
    if not control or {*wanted} != {*FEATURES}:  # only the boosters can use other features
        inputs = []
    cells = {**feature_cells(table, sorted({*of_log, *inputs}), options), **row_filter.cells}
    if control:
        cells |= control.cells
    log, broken = _labelled(table, labels, ends, time, cells, options)
    parsed_columns = [name for name in log.columns if name not in ("problem", "filter_reason")]
    candidates = candidates_of(table, of_log)
    if users:
        names = users.table.names
        of_users = [at for at in of_users if any(f"{end}_{names[at]}" in wanted for end in ENDS)]
        user_rows = users.rows(feature_cells(users.table, of_users, options))
        log = with_users(*_unify_ids(log, table, user_rows, ["id"], users.table, options))
        candidates += candidates_of(users.table, of_users, ("active_", "churned_"))
    if options.links is not None:
        graph = _graph(engine, options, users)
        log, degrees = with_degrees(
            *_unify_ids(log, table, graph.eligible, ENDS, graph.table, options)
        )
        candidates += degrees
    unique = {plain_name(c.name): c for c in reversed(candidates) if c.name in wanted}
    candidates = list(unique.values())[::-1]  # of two with one name, the first stays

    # With a control group, split by friend: it is in one group, with one outcome on all its rows.
    split_by = list(ends)[::-1] if control else list(ends)
    rows, validation = _split(
        log.frame, table, parsed_columns, time is not None, split_by, SeededHash(options.seed)
    )
    if control:
        control.check_sizes(rows)
    features = describe_features(rows, candidates) if candidates else []
    outcomes = rows.groupBy("held_out", "label").count().collect()
    counts = {(held_out, label): count for held_out, label, count in outcomes}
    _check_outcomes(counts, table.name)
    if not features:
        raise InputError(f"{table.name} has no feature. Add columns, or give --users or --links.")
    columns = ["label", "held_out", "draw", *feature_columns(features, candidates)]
    if control:
        friend = split_by[0] if split_by else "draw"  # without ids, each row is a friend of its own
        columns += ["treated", f"xxhash64({friend}) AS friend"]
        columns += [f"n{at} AS {table.names[at]}" for at in inputs]
    return CampaignLog(
        rows=rows.selectExpr(*columns),
        features=features,
        validation=validation,
        counts=counts,
        set_aside=broken,
        table=table,
        control=(options.control or str(control)) if control else None,
    )


def _find_columns(table: Table, options: Training) -> tuple[list[int], dict[str, int], int | None]:
    """Return the columns of the labels, of the ids that the log has, and of the time."""
    labels = [at for name in options.label if (at := table.find("label", name, ())) is not None]
    if not labels or len(labels) < len(options.label):
        raise InputError(f"--label should name the outcome. {table.describe_columns()}")
    id_columns = zip(ENDS, find_ends(table, options), strict=True)
    ends = {end: at for end, at in id_columns if at not in labels and at is not None}
    if (options.users is not None or options.links is not None) and len(ends) < 2:
        raise InputError(
            f"--users and --links need both ids in {table.name}. Give --active-column and "
            f"--churned-column. {table.describe_columns()}"
        )
    time = None
    if options.time_column or table.named(TIME):
        time = next(iter(find_times(table, options.time_column, TIME, labels)), None)
    return labels, ends, time


def _unify_ids(
    log: Rows,
    table: Table,
    other: Rows,
    id_columns: Sequence[str],
    other_table: Table,
    options: Training,
) -> tuple[Rows, Rows]:
    """Return the log's rows and another input's, with each id spelled alike in both."""
    log_ids = Ids(_distinct_ids(log, ENDS), table.name)
    other_ids = Ids(_distinct_ids(other, id_columns), other_table.name)
    respell = reconcile(log_ids, other_ids, options.skip_bad_rows)
    return respell(log, *ENDS), respell(other, *id_columns)


def _distinct_ids(rows: Rows, columns: Sequence[str]) -> Rows:
    return (
        reduce(Rows.union, (rows.select(f"{name} AS id") for name in columns))
        .distinct()
        .materialize()
    )


def _graph(engine: Engine, options: Training, users: UsersTable | None) -> Links:
    """Read `--links`. The column flags describe the log, so they are tried only if it needs them."""
    named = options.model_copy(update={"time_column": None, "where": []})
    plain = named.model_copy(update={"active_column": None, "churned_column": None})
    given = [name for name in (options.active_column, options.churned_column) if name]
    source = memory.rereadable(options.links)
    try:
        graph = read_links(engine, source, plain, users_table=users)
    except InputError as error:
        if not given or any(map(str.isdecimal, given)) or "-column" not in str(error):
            raise
        graph = read_links(engine, source, named, users_table=users)
    input_report(graph)
    return graph


def _labelled(
    table: Table,
    labels: list[int],
    ends: dict[str, int],
    time: int | None,
    other_cells: dict[str, CellParser],
    options: Training,
) -> tuple[Rows, int]:
    """Parse the log. Return its usable rows with their `label`, and the number of broken rows."""
    cells = {end: ids.id_parser(table, at) for end, at in ends.items()} | other_cells
    checks = [Check(f"{end} IS NULL", "an id is missing") for end in ends]
    for at in labels:
        cells[f"outcome{at}"] = CellParser((at,), pa.bool_(), numbers.parse_booleans)
        cells[f"empty{at}"] = CellParser((at,), pa.bool_(), _is_empty)
        # A friend who did not click may have no value for `returned`.
        unknown = f"outcome{at} IS NULL AND (label IS NULL OR NOT empty{at})"
        checks.append(Check(unknown, "the outcome {} is not 0, 1, true or false", at))
    derived = {"label": f"int({' AND '.join(f'outcome{at}' for at in labels)})"}
    if time is not None:
        cells["second"] = times.time_parser(table, time, options)
        derived["day"] = f"floor(second / {times.DAY})"
        message = "the time {} is not a date. Fix it, or give --time-column none"
        checks.append(Check("second IS NULL", message, time))
    if "treated" in cells:
        checks.append(Check("treated IS NULL", "the column of --control is empty"))
    parsing = Parsing(table, cells, checks, lambda rows: rows.with_columns(**derived))
    broken = parsing.materialized.where("problem IS NOT NULL").count()
    if broken and not options.skip_bad_rows:
        raise parsing.refusal(broken)
    if broken:
        note(f"{broken:,} broken rows of {table.name} are set aside.")
    return parsing.materialized.where("problem IS NULL AND filter_reason IS NULL"), broken


def _is_empty(column: pa.Array) -> pa.Array:
    return pc.is_in(numbers.normalize_words(column), pa.array(NO_VALUE))


def _wanted_features(column_names: Mapping[str, str], table: Table, options: Training) -> set[str]:
    """Return the features that `--features` and `--drop` leave.

    `column_names` has each feature's column, since `level` also names `active_level`.
    """
    names = {name: {plain_name(name), plain_name(column)} for name, column in column_names.items()}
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
        note(f"--features {', '.join(outcomes)} is left out: an outcome cannot be a feature.")
    only = set(map(plain_name, options.features))
    dropped = {*map(plain_name, options.drop), *OUTCOMES}
    return {
        name
        for name, spellings in names.items()
        if not spellings & dropped and (not only or spellings & only)
    }


def _split(
    rows: DataFrame,
    table: Table,
    cells: list[str],
    timed: bool,
    ends: list[str],
    seeded_hash: SeededHash,
) -> tuple[DataFrame, str]:
    """Add a uniform `draw` and `held_out`, and say which rows are held out.

    They are the latest days if possible, or else whole users of `ends[0]`, or else random rows.
    """
    rows = rows.withColumn("draw", F.expr(seeded_hash.of("row").uniform(*cells)))
    if timed:
        days = sorted(rows.groupBy("day").count().collect())
        if len(days) > 1:
            total = sum(count for _, count in days)
            later = 0
            cut = days[-1].day
            for day, count in reversed(days[1:]):
                if later and later + count / 2 > VALIDATION_SHARE * total:
                    break
                later += count
                cut = day
            if 0.05 <= later / total <= 0.6:
                return rows.withColumn("held_out", F.col("day") >= cut), "later rows"
        note(f"{table.name} lies mostly in one day, so it is not split by time.")
    if ends:
        held_out = F.expr(f"{seeded_hash.uniform(ends[0])} < {VALIDATION_SHARE}")
        return rows.withColumn("held_out", held_out), "held-out users"
    # Identical rows each get a draw of their own. Otherwise they would go to one side together.
    numbered = rows.withColumn(
        "copy_number", F.expr("row_number() OVER (PARTITION BY draw ORDER BY label)")
    )
    numbered = numbered.withColumn(
        "draw", F.expr(seeded_hash.of("copy").uniform("draw", "copy_number"))
    )
    held_out = F.expr(f"{seeded_hash.uniform('draw')} < {VALIDATION_SHARE}")
    return numbered.withColumn("held_out", held_out), "held-out rows"


def _check_outcomes(counts: dict[tuple[bool, int], int], name: str) -> None:
    seen = {label for _, label in counts}
    if len(seen) < 2:
        raise InputError(
            f"{name} has only one outcome ({', '.join(map(str, seen)) or 'no rows'}). A model needs "
            "both: check --label, and also log the friends who did not come back."
        )
    for label, kind in ((1, "positive"), (0, "negative")):
        trained = counts.get((False, label), 0)
        held = counts.get((True, label), 0)
        if trained < MIN_OUTCOMES or held < MIN_OUTCOMES // 4:
            raise InputError(
                f"{name} has too few {kind} outcomes: {trained} to train on and {held} to validate on, "
                f"where {MIN_OUTCOMES} and {MIN_OUTCOMES // 4} are the least. Use a longer log."
            )
