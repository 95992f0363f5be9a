"""Group a log's events by their pair of users, with their days as bits.

This is the one shuffle of a log. Who is active, the users of each day and the features all follow
from its result, and only the count of each day's events looks at the events again.
"""

from typing import NamedTuple

from nodecover.config import Reading
from nodecover.input import matches
from nodecover.input.cells import times
from nodecover.input.pairs import ENDS, PairTable, drop_reason, plain_ends, with_text_ids
from nodecover.session.rows import Rows

NO_RECEIVER = "no second user"
BLOCK_DAYS = 62  # so that a block's bits make a positive BIGINT


class Events(NamedTuple):
    """The parsed events of one log, with `drop_reason`."""

    each: Rows  # a row for each event
    # A row for the `n` events that differ only in their time within a `block`, with the last `second`.
    # Events 0, 2 and 63 days before the run's day make `days` 0b101 in block 0 and 0b10 in block 1.
    # An event after that day, or before the look-back, has no block.
    grouped: Rows


def read_events(source: PairTable, options: Reading) -> Events:
    """Group the events in one job, after a copy if they are in text files."""
    end_of_day = times.end_of(options.today)
    if source.columns.match is None:
        rows, unpaired = source.reusable_rows(), f"'{NO_RECEIVER}'"
    else:
        rows = matches.pair_players(source.rows, end_of_day).materialize()
        unpaired = f"IF(is_too_large, '{matches.TOO_LARGE}', '{NO_RECEIVER}')"
    if_unpaired = f"IF({plain_ends(rows)['churned']} IS NULL, {unpaired}, NULL)"
    reason = f"coalesce({drop_reason(end_of_day, source.since)}, {if_unpaired})"
    rows = rows.with_columns(drop_reason=reason)
    return Events(rows, _grouped(rows, source.since, end_of_day))


def _grouped(events: Rows, since: int | None, end_of_day: int) -> Rows:
    counts = f"second < {end_of_day}"
    if since is not None:
        counts += f" AND second >= {since}"
    ago = f"IF({counts}, CAST(floor(({end_of_day - 1} - second) / {times.DAY}e0) AS BIGINT), NULL)"
    has_keys = "active_key" in events.columns
    derived = [*ENDS, *(f"{end}_traits" for end in ENDS)] if has_keys else []
    alike = [name for name in events.columns if name not in (*derived, "second", "version")]
    dated = events.select(*alike, "second", f"{ago} AS ago").with_columns(
        block=f"CAST(floor(ago / {BLOCK_DAYS}e0) AS BIGINT)"
    )
    grouped = dated.grouped(
        ", ".join([*alike, "block"]),
        n="count(1)",
        second="max(second)",
        days=f"bit_or(CAST(1 AS BIGINT) << CAST(ago % {BLOCK_DAYS} AS INT))",
    ).materialize()
    return with_text_ids(grouped) if has_keys else grouped
