"""The order of the friends' lists, on Arrow tables: a run's tasks and `plan` both use it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.solver.compiled import Integers
from nodecover.solver.sorting import order_by


def with_leads(links: pa.Table, max_invites: int | None) -> pa.Table:
    """Add `lead`, for a friend's likeliest inviter, and drop the links past `max_invites`.

    Equally likely inviters are told apart by the length of their lists, and then by `tie_break`.
    """
    links = _in_order(links, "churned", "-probability", "degree", "tie_break", "gene")
    places = _places(links["churned"].to_numpy())
    links = links.drop_columns(["degree", "tie_break"]).append_column("lead", pa.array(places == 1))
    return links.filter(places <= max_invites) if max_invites else links


def with_ranks(links: pa.Table) -> pa.Table:
    """Add each link's `rank` on its gene's list: the leads first, and then by expected worth."""
    links = links.append_column("value", pc.multiply(links["worth"], links["probability"]))
    links = _in_order(links.drop_columns("worth"), "gene", "-lead", "-value", "churned")
    return links.append_column("rank", pa.array(_places(links["gene"].to_numpy()), pa.int32()))


def _in_order(rows: pa.Table, *keys: str) -> pa.Table:
    """Sort by these columns. A minus before a name means descending."""
    columns = []
    for key in keys:
        values = rows[key.lstrip("-")].to_numpy()
        columns.append(-1.0 * values if key.startswith("-") else values)
    return rows.take(order_by(*columns))


def _places(groups: Integers) -> Integers:
    """Number the items from 1 within each run of equal values."""
    positions = np.arange(len(groups))
    starts = np.where(groups != np.roll(groups, 1), positions, 0)
    return positions + 1 - np.maximum.accumulate(starts)
