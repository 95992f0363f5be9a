"""Read what ranks the other arm of `--versus`: the team's own lists, or when users were last seen."""

import numpy as np
import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn
from nodecover.input.cells import ids, numbers
from nodecover.input.columns import HEADER, find_ends
from nodecover.input.id_lists import IdList, match
from nodecover.input.links import Links
from nodecover.input.matching import Ids
from nodecover.input.pairs import ENDS
from nodecover.input.parsing import Check, Parsing
from nodecover.input.tables import memory
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import CellParser, Table
from nodecover.session.rows import Rows

_RANK = ("rank", "position")
_SCORE = ("score", "probability")
_INVITER_RANK = ("activerank", "inviterrank")


def read_ranked_lists(source: object, known: Ids, options: Reading) -> Rows:
    """Return `(active, churned, rank, active_rank, file, number)`, spelled as the `known` ids are.

    A lower rank is better. Ties are left to the rows' order, `file` and `number`, if they have one.
    """
    own_options = Reading(encoding=options.encoding, decimal=options.decimal)
    table = open_table(known.rows.engine, source, own_options, {*HEADER, *_RANK})
    cells: dict[str, CellParser] = {}
    checks = []
    for end, position in zip(ENDS, find_ends(table, own_options), strict=True):
        if position is None:
            raise InputError(
                "--versus needs last-seen, degree, or a table of lists with the columns active, "
                f"churned and rank. {table.name} has no column {end}. {table.describe_columns()}"
            )
        cells[end] = ids.id_parser(table, position)
        checks.append(Check(f"{end} IS NULL", "an id is missing or is no exact number"))
    columns = {"rank": _RANK, "score": _SCORE, "active_rank": _INVITER_RANK}
    positions = {name: _find(table, names) for name, names in columns.items()}
    if positions["rank"] is not None:
        positions["score"] = None
    amounts = numbers.amount_parsers(table, positions.values(), own_options)
    for name, position in positions.items():
        if position is not None:
            cells[name] = amounts[position]
            is_unread = f"{name} IS NULL OR isnan({name})"
            checks.append(Check(is_unread, f"the {name} {{}} is not a number", position))
    parsing = Parsing(table, cells, checks)
    if broken := parsing.rows.where("problem IS NOT NULL").count():
        raise parsing.refusal(broken, "Fix these rows. --skip-bad-rows does not apply to --versus.")

    if memory.is_in_memory(source):  # which is read as one batch
        cells = cells | {"row_index": CellParser(cells["active"].uses, pa.int64(), _row_numbers)}
    rows = table.read_in_python(cells, locate=True)
    rank = "rank" if "rank" in cells else "-score" if "score" in cells else "number"
    if "row_index" in cells:
        rows = rows.with_columns(number="row_index")
    rows = rows.with_columns(rank=f"CAST({rank} AS DOUBLE)")
    if "active_rank" not in cells:
        rows = rows.with_columns(active_rank="rank")
    rows = rows.select(*ENDS, "rank", "active_rank", "file", "number").materialize()
    if rows.where("rank IS NULL").count():
        raise InputError(f"--versus: the rows of {table.name} have no order. Add a column rank.")
    table.check_unchanged()
    named = rows.select("active AS id").union(rows.select("churned")).distinct()
    return match("--versus", IdList(Ids(named, table.name)), known).spellings(rows, *ENDS)


def _find(table: Table, names: tuple[str, ...]) -> int | None:
    return next((position for name in names for position in table.named([name])), None)


def _row_numbers(column: pa.Array) -> pa.Array:
    return pa.array(np.arange(len(column)))


def last_seen(links: Links, options: Reading) -> Rows:
    """Return `(id, last_second)`: when the logs or the users table last saw each user."""
    users = links.users
    if users is None or not options.churn_days:
        raise InputError(
            "--versus last-seen needs to know when each friend was last seen. Give --churn-days, with "
            "an activity log or a users table, or give --versus degree."
        )
    if users.source is None:
        assert users.activity is not None
        return users.activity.rows.select("id", "last_second")
    cells = churn.by_last_seen(users.source.table, options, links.acts is not None)[0]
    rows = users.source.rows(cells)
    if not cells:
        rows = rows.with_columns(last_seen="CAST(NULL AS BIGINT)")
    if links.acts is None:
        return rows.grouped("id", last_second="max(last_seen)")
    acts = links.acts.senders.select("CAST(who AS STRING) AS id", "last_second")
    latest = churn.latest_beside_logs(options)
    return rows.join(acts, "id", "left").grouped("id", last_second=f"max({latest})")
