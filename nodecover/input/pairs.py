"""Parse and count a table whose rows name one or two users: links, friendships or any log.

The first user of a row is called `active` and the second `churned`, also in a log, where they are the
sender and the receiver. Only `reading.py` finds out who has really churned.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import suppressions
from nodecover.input.cells import ids, meanings, numbers, times
from nodecover.input.cells.ids import PLACEHOLDERS, Traits
from nodecover.input.cells.meanings import InputKind
from nodecover.input.columns import Columns
from nodecover.input.duplicates import Deduplication, deduplication_for
from nodecover.input.parsing import BROKEN, SKIP, Check, Parsing
from nodecover.input.questions import RECIPES
from nodecover.input.row_filter import DOUBTED, RowFilter, among, row_filter_for
from nodecover.input.skipping import EVERYTHING, Wanted, narrowed
from nodecover.input.tables import arrow
from nodecover.input.tables.table import CellParser, Table
from nodecover.session.rows import Rows

ENDS = ("active", "churned")
KEYS = ("active_key", "churned_key")  # the same ids as integers, where a table has them so
LATER = "after --as-of"
EARLIER = "before --look-back"
# For each reason to drop rows, and None for the rest: the aggregates of `PairTable.tally`.
Tallies = Mapping[str | None, SimpleNamespace]

_MOSTLY_BROKEN = (
    "That is most of its rows, so the others may only seem right. Check its format and the column "
    "flags. Give --skip-bad-rows only if the broken rows are no links, such as other events of a log."
)
_DEFAULTS = {
    "churned": "CAST(NULL AS STRING)",
    "churned_traits": "0",
    "second": "CAST(NULL AS BIGINT)",
}


@dataclass(frozen=True)
class PairTable:
    """A table that is ready to be read. Its `rows` have both ends and `second`."""

    columns: Columns
    row_filter: RowFilter
    parsing: Parsing
    since: int | None = None  # the epoch second from which a log's events count
    has_windows: bool = False  # whether its rows are compared with each other, which sorts them

    @property
    def table(self) -> Table:
        return self.parsing.table

    @property
    def rows(self) -> Rows:
        """Return the parsed rows from `since` on, and earlier ones that still matter."""
        return self._recent(self.parsing.rows)

    def reusable_rows(self) -> Rows:
        """Return `rows`, as a copy only if Spark would have to sort them or to parse a text file again."""
        is_costly = self.has_windows or (self.table.engine.is_spark and self.table.delimiter)
        return self.rows.materialize() if is_costly else self.rows

    def _recent(self, rows: Rows) -> Rows:
        if self.since is None:
            return rows
        conditions = [f"second >= {self.since} OR second IS NULL", suppressions.suppresses(rows)]
        conditions.append(among("filter_reason", [meanings.UNBLOCK, *meanings.USER_EVENTS]))
        conditions += [f"label{n} LIKE '{DOUBTED}%'" for n in range(len(self.row_filter.rules))]
        return rows.where(" OR ".join(conditions))

    def extended(self, cells: Mapping[str, CellParser], checks: Sequence[Check]) -> "PairTable":
        if not (cells or checks):
            return self
        old = self.parsing
        parsing = replace(old, cells={**old.cells, **cells}, checks=[*old.checks, *checks])
        return replace(self, parsing=parsing)

    def tally(self, rows: Rows) -> Tallies:
        """Run the job that counts the rows by `drop_reason`. Each stands for `n` rows of the table."""
        active, churned = plain_ends(rows).values()
        aggregates = {
            "n": "CAST(sum(n) AS BIGINT)",
            "loops": f"CAST(sum(IF({active} = {churned}, n, 0)) AS BIGINT)",
            "first": "min(second)",
            "last": "max(second)",
            "suppressing": f"count_if({suppressions.suppresses(rows)})",
            **{f"{end}_traits": f"bit_or({end}_traits)" for end in ENDS},
            **self.row_filter.aggregates,
        }
        if "clash" in rows.columns:
            aggregates["clashes"] = "count_if(clash)"
        if "unowned_flag" in rows.columns:
            aggregates["unowned_flags"] = "count(unowned_flag)"
        return {row.drop_reason: row for row in rows.grouped("drop_reason", **aggregates).fetch()}

    def refuse_broken_rows(self, tallies: Tallies, options: Reading) -> None:
        if len(self.columns.times) > 1 and any(row.clashes for row in tallies.values()):
            raise self.table.ambiguity_error("time_column", self.columns.times)
        if BROKEN in tallies and not options.skip_bad_rows:
            broken = tallies[BROKEN].n
            is_most = 2 * broken > sum(row.n for row in tallies.values())
            raise self.parsing.refusal(broken, _MOSTLY_BROKEN if is_most else SKIP, self._recent)


def pair_table(
    table: Table,
    columns: Columns,
    inputs: InputKind,
    options: Reading,
    option: str | None,
    wanted: Wanted = EVERYTHING,
) -> PairTable:
    """Prepare the cells and the checks. `option` is the one that filters this table, if any does.

    A log's rows before `wanted.since` are left out, except those that may suppress a user or a pair.
    Integer ids are read as they are, as `active_key` and `churned_key`, and become text on demand.
    """
    row_filter = row_filter_for(table, inputs, options, columns.taken, option)
    if columns.time is not None:
        table = narrowed(table, columns.time, wanted, row_filter)
    deduplication = deduplication_for(table, row_filter, columns.taken)
    is_log = InputKind.LINKS not in inputs
    # Pairing the players of a match would leave the integers behind.
    has_keys = has_whole_ids(table, columns) and columns.match is None
    cells, checks = _id_cells(table, columns, is_log, has_keys)
    if columns.probability is not None:
        cells["probability"] = numbers.probability_parser(table, columns.probability)
        is_unread = "probability IS NULL OR isnan(probability)"
        checks.append(Check(is_unread, "probability {} is not a number", columns.probability))
        checks.append(Check("probability NOT BETWEEN 0 AND 1", _outside, columns.probability))
    if columns.time is not None:
        cells |= _time_cells(table, columns.times, options)
        checks.append(times.time_check("second IS NULL", "time", columns.time))
    if columns.value is not None:
        amounts = numbers.amount_parsers(table, [columns.value], options)[columns.value]
        cells["value"] = replace(amounts, parse=partial(_zero_if_empty, amounts.parse), sql=None)
        is_unread = "NOT coalesce(abs(value) <= 1e30, false)"
        checks.append(Check(is_unread, "the value {} is not a number", columns.value))
    if columns.match is not None:
        cells["match_id"] = ids.id_parser(table, columns.match)
    cells |= row_filter.cells | deduplication.cells
    cells |= suppressions.flag_cells(table, row_filter, columns.ends)
    derive = partial(_derive, deduplication, is_log, has_whole_ids(table, columns))
    parsing = Parsing(table, cells, checks, derive)
    since = None if columns.time is None else wanted.since
    return PairTable(columns, row_filter, parsing, since, bool(deduplication.cells))


def drop_reason(end_of_day: int | None, since: int | None = None) -> str:
    """Return SQL for why a parsed row is set aside. In a log, it may be too late or too early."""
    otherwise = "filter_reason"
    if since is not None:
        otherwise = f"coalesce(filter_reason, IF(second < {since}, '{EARLIER}', NULL))"
    is_later = "false" if end_of_day is None else f"second >= {end_of_day}"
    return f"""CASE WHEN problem IS NOT NULL THEN '{BROKEN}' WHEN {is_later} THEN '{LATER}'
        ELSE {otherwise} END"""


def has_events_since(tallies: Tallies, since: int | None) -> bool:
    return any(row.last and (since is None or row.last >= since) for row in tallies.values())


def rows_set_aside(tallies: Tallies) -> dict[str, int]:
    return {reason: tallies[reason].n for reason in sorted(filter(None, tallies))}


def has_whole_ids(table: Table, columns: Columns) -> bool:
    return all(
        ids.is_integer_column(table, position) for position in columns.ends if position is not None
    )


def plain_ends(rows: Rows, ends: Sequence[str] = ENDS) -> dict[str, str]:
    """Return the column to read for each end: the id as an integer, where the rows have that too.

    Turning every id into text would double the time of a pass.
    """
    return {end: f"{end}_key" if f"{end}_key" in rows.columns else end for end in ends}


def with_text_ids(rows: Rows) -> Rows:
    """Add the ids as text, with their traits, to rows that have them as integers."""
    for end, key in zip(ENDS, KEYS, strict=True):
        as_text = {end: f"CAST({key} AS STRING)", f"{end}_traits": ids.integer_traits(key)}
        rows = rows.with_columns(**as_text)
    return rows


def _id_cells(
    table: Table, columns: Columns, is_log: bool, has_keys: bool
) -> tuple[dict[str, CellParser], list[Check]]:
    cells: dict[str, CellParser] = {}
    checks: list[Check] = []
    for end, position in zip(ENDS, columns.ends, strict=True):
        if position is None:
            continue
        if pa.types.is_struct(table.types[position]):
            fields = [field.name for field in table.types[position]]
            raise InputError(
                f"In {table.name}, {_holds_objects(table.label(position), end, fields)}."
            )
        if "." in table.names[position]:
            complaint = partial(_holds_json, table.label(position), end)
            checks.append(Check(f"startswith({end}, chr(123) || chr(34))", complaint, position))
        if has_keys:
            cells[f"{end}_key"] = CellParser(
                (position,), pa.int64(), pa.array, f"CAST(c{position} AS BIGINT)"
            )
        else:
            cells |= ids.id_parsers(table, position, end, needs_all_traits=not is_log)
        is_required = end == "active" or not is_log  # a login has no second user
        checks += ids.id_checks(table, position, f"{end}_key" if has_keys else end, is_required)
        if not is_required and pa.types.is_floating(table.types[position]):
            cells["has_receiver"] = CellParser((position,), pa.bool_(), pc.is_finite)
            checks.append(Check("has_receiver AND churned IS NULL", "an id is no exact number"))
    return cells, checks


def _holds_json(column: str, end: str, cell: str) -> str:
    return _holds_objects(column, end, re.findall(r'"([^"]+)"\s*:\s*(?!\s|null)', cell))


def _holds_objects(column: str, end: str, fields: Sequence[str]) -> str:
    flags = " or ".join(f"--{end}-column {column}.{field}" for field in fields[:5])
    return f"{column} holds objects, and not ids. Give {flags}, or flatten it as {RECIPES}"


def _derive(deduplication: Deduplication, is_log: bool, has_whole_ids: bool, rows: Rows) -> Rows:
    if "active_key" in rows.columns:
        if "churned_key" not in rows.columns:
            rows = rows.with_columns(churned_key="CAST(NULL AS BIGINT)")
        rows = with_text_ids(rows)
    rows = _with_clash(rows).with_columns(
        **{name: sql for name, sql in _DEFAULTS.items() if name not in rows.columns}
    )
    if not has_whole_ids:
        rows = _without_false_ids(rows, is_log)
    return deduplication.apply(rows, ("active", "match_id") if "match_id" in rows.columns else ENDS)


def _without_false_ids(rows: Rows, is_log: bool) -> Rows:
    """Set aside the rows of placeholders and bots, and blank a log's receivers such as `all`."""
    active, churned = (Traits.PLACEHOLDER.any_in(f"{end}_traits") for end in ENDS)
    is_bot = " OR ".join(f"{end} LIKE '%{meanings.BOT_SUFFIX}'" for end in ENDS)
    reason = f"CASE WHEN {active} OR {churned} THEN '{PLACEHOLDERS}' WHEN {is_bot} THEN 'bots' END"
    is_nobody = among("churned", meanings.NOBODY) if is_log else "false"
    return rows.with_columns(
        filter_reason=f"coalesce(filter_reason, {reason})",
        active=f"IF({active}, NULL, active)",
        churned=f"IF({churned} OR {is_nobody}, NULL, churned)",
        churned_traits=f"IF({is_nobody}, 0, churned_traits)",
    )


def _outside(cell: str) -> str:
    complaint = f"probability {cell} is outside 0..1"
    number = numbers.parse_probabilities(pa.array([cell]))[0].as_py() or 0
    if 1 < number <= 100 and not cell.endswith("%"):
        return f"{complaint}. For percentages, write {cell}%"
    return complaint


def _time_cells(table: Table, positions: Sequence[int], options: Reading) -> dict[str, CellParser]:
    """Return `second`, from the first column, and `second1` and so on from any others."""
    return {
        f"second{number or ''}": times.time_parser(table, position, options)
        for number, position in enumerate(positions)
    }


def _with_clash(rows: Rows) -> Rows:
    """Replace any further times by `clash`, which says if they disagree with the first.

    Times one day apart do not clash: that may be a time zone, or a load in the night.
    """
    others = [name for name in rows.columns if re.fullmatch(r"second\d+", name)]
    if not others:
        return rows
    days = ", ".join(f"floor({name} / {times.DAY}e0)" for name in ("second", *others))
    kept = (name for name in rows.columns if name not in others)
    return rows.select(*kept, f"greatest({days}) - least({days}) > 1 AS clash")


def _zero_if_empty(parse: Callable[[pa.Array], pa.Array], column: pa.Array) -> pa.Array:
    is_empty = arrow.mask(pc.is_in(numbers.normalize_words(column), pa.array(["", "nan"])))
    return pc.if_else(is_empty, 0.0, parse(column))
