"""Find the pairs who are no friends any more, and the users who must not be contacted.

A block, a ban, a deletion or an opt-out holds whatever its date, also if that is after --as-of. It ends
only with a later event that lifts it. Each function runs one job, and its result is applied in a
fixed number of joins, because Spark Connect refuses a deep plan.
"""

from collections.abc import Sequence
from functools import partial, reduce

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.cells import meanings
from nodecover.input.cells.column_rules import ColumnRule, words_in
from nodecover.input.cells.meanings import DELETED, FEED_DELETE, LIFTED_BY, OLD, OPT_OUT, UNBLOCK
from nodecover.input.row_filter import RowFilter, among
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import CellParser, Table
from nodecover.session.rows import Rows

_ENDINGS = (*meanings.ENDING_STATUSES, *meanings.ENDING_EVENTS)
_FOR_EVER = "1e300"
# A flag may be about the first user of a row or the second, or not say which.
FLAG_CELLS = ("active_flag", "churned_flag", "unowned_flag")


def flag_cells(
    table: Table, row_filter: RowFilter, ends: Sequence[int | None]
) -> dict[str, CellParser]:
    """Return cells with the reason for which a column such as `friend_is_banned` bars a user."""
    rules: dict[str, list[ColumnRule]] = {}
    for rule in row_filter.rules:
        if rule.reason not in meanings.BARRING_STATUSES or rule.reason == meanings.BLOCKED:
            continue
        owner = words_in(table.names[rule.position])[0]
        if owner in meanings.OWNERS:
            named = [
                position is not None and plain_name(table.names[position]).startswith(owner)
                for position in ends
            ]
            end = named.index(True) if sum(named) == 1 else meanings.OWNERS[owner]
            rules.setdefault(FLAG_CELLS[end], []).append(rule)
        elif rule.reason != DELETED:  # a plain `deleted_at` is about the row
            is_log = meanings.InputKind.EVENTS in row_filter.inputs
            rules.setdefault("active_flag" if is_log else "unowned_flag", []).append(rule)
    return {
        name: CellParser(
            tuple(rule.position for rule in some),
            pa.string(),
            partial(_first_reason, some),
            classes=tuple(f"c{rule.position}" for rule in some),
        )
        for name, some in rules.items()
    }


def _first_reason(rules: Sequence[ColumnRule], *columns: pa.Array) -> pa.Array:
    reasons = (
        pc.if_else(pc.equal(rule.reasons(column), rule.reason), rule.reason, None)
        for rule, column in zip(rules, columns, strict=True)
    )
    return pc.coalesce(*reasons)


def suppresses(rows: Rows) -> str:
    """Return SQL for whether a row may end a pair or bar a user."""
    flags = [f"{name} IS NOT NULL" for name in FLAG_CELLS[:2] if name in rows.columns]
    return " OR ".join([among("filter_reason", [*_ENDINGS, *LIFTED_BY, FEED_DELETE]), *flags])


def ended_pairs(tables: Sequence[Rows], end_of_day: int, is_mutual: bool) -> Rows:
    """Return `(active, churned, ending)`, in both directions if friendships are mutual.

    Only the one who blocked lifts a block: by an unblock, or by playing with the other again before
    `end_of_day`. A status has no time, so nothing lifts it.
    """
    is_ending = among("filter_reason", _ENDINGS)
    ended_at = f"""CASE WHEN {among("filter_reason", meanings.ENDING_STATUSES)} THEN {_FOR_EVER}
        WHEN {is_ending} THEN coalesce(CAST(second AS DOUBLE), {_FOR_EVER}) END"""
    lifts = f"filter_reason = '{UNBLOCK}' OR (filter_reason IS NULL AND second < {end_of_day})"
    rows = _union(tables, "active", "churned", "second", "filter_reason")
    ended = rows.sql(f"""
        SELECT active, churned, min(IF({is_ending}, filter_reason, NULL)) AS ending
        FROM {{rows}} WHERE active IS NOT NULL AND churned IS NOT NULL GROUP BY active, churned
        HAVING max({ended_at}) >= max(IF({lifts}, second, -1))""")
    if is_mutual:
        ended = ended.sql("""
            SELECT IF(turned, churned, active) AS active, IF(turned, active, churned) AS churned, ending
            FROM {rows} CROSS JOIN (VALUES (true), (false)) AS directions(turned)""")
    return ended.grouped("active, churned", ending="min(ending)").materialize()


def with_feed_deletes(rows: Rows, is_mutual: bool) -> Rows:
    """Set aside a friendship's rows unless one surely follows its last delete, in either direction."""
    version = "version" if "version" in rows.columns else "0e0"
    pair = "least(active, churned), greatest(active, churned)" if is_mutual else "active, churned"
    deleted = (
        f"max(IF(filter_reason = '{FEED_DELETE}', {version}, NULL)) OVER (PARTITION BY {pair})"
    )
    written = f"max(IF(drop_reason IS NULL, {version}, NULL)) OVER (PARTITION BY {pair})"
    reason = f"IF({deleted} >= {written}, '{FEED_DELETE}', NULL)"
    return rows.with_columns(drop_reason=f"coalesce(drop_reason, {reason})")


def with_endings(rows: Rows, ended: Rows, reason: str) -> Rows:
    """Fill the column `reason` in the rows of the ended pairs, where it is NULL."""
    joined = rows.join(ended, "active, churned", "left")
    return joined.with_columns(**{reason: f"coalesce({reason}, ending)"}).select(*rows.columns)


def barred_users(tables: Sequence[Rows]) -> Rows:
    """Return `(id, barred)`, by the events that nothing has lifted and by the flags.

    A ban or a deletion with a receiver is an admin's, and is about the receiver.
    """
    bar = "CASE filter_reason " + " ".join(
        f"WHEN '{lift}' THEN '{bar}'" for bar, lift in LIFTED_BY.items()
    )
    has_receiver = "coalesce(churned, '0') NOT IN ('0', '-1')"
    events = _union(tables, "active", "churned", "second", "filter_reason")
    events = events.where(among("filter_reason", meanings.USER_EVENTS)).with_columns(
        bar=f"{bar} ELSE filter_reason END"
    )
    barred = events.sql(f"""
        SELECT IF(bar != '{OPT_OUT}' AND {has_receiver}, churned, active) AS id, bar AS barred
        FROM {{rows}} GROUP BY 1, 2
        HAVING max(IF(filter_reason = bar, coalesce(CAST(second AS DOUBLE), {_FOR_EVER}), NULL))
            >= max(IF(filter_reason = bar, -1, coalesce(second, -1)))""")
    flagged = [
        rows.where(f"NOT {among('filter_reason', [OLD])}").select(end, f"{end}_flag")
        for rows in tables
        for end in ("active", "churned")
        if f"{end}_flag" in rows.columns
    ]
    barred = reduce(Rows.union, flagged, barred).where("id IS NOT NULL AND barred IS NOT NULL")
    return barred.grouped("id", barred="min(barred)").materialize()


def _union(tables: Sequence[Rows], *columns: str) -> Rows:
    return reduce(Rows.union, (rows.where("problem IS NULL").select(*columns) for rows in tables))
