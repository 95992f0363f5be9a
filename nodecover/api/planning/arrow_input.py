"""Links and users that need no cleaning, read by Arrow. It mends nothing: it gives up on any doubt."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.api.planning.arrow_tables import open_table
from nodecover.api.planning.rows import PLAIN, DoubtError, Rows, alike, all_match, check_plain
from nodecover.config import Reading, Settings, flag
from nodecover.config.planning import OF_THE_GRAPH
from nodecover.input.cleaning import words
from nodecover.input.cleaning.columns import HEADER, find_columns
from nodecover.input.cleaning.report import InputReport, warn_of_loops
from nodecover.input.formats import values
from nodecover.input.formats.names import plain_name
from nodecover.input.formats.table import Table

# Any other option on the graph, today's or a later one, is left to Spark's readers.
_KNOWN = {"users", "directed", "skip_bad_rows", "header", "delimiter", "encoding"}
_KNOWN |= {f"{name}_column" for name in ("active", "churned", "probability", "user", "status")}
_KNOWN |= {f"{name}_column" for name in ("worth", "segment", "cost")}
LONG = 10**15  # from here on an integer may have been through a float


def read_rows(source: Any, settings: Settings) -> Rows:
    """A cost or a segment that is in doubt is left out, unless `settings` need it."""
    opened = open_table(source, settings, HEADER)
    for name, field in Settings.model_fields.items():
        if name in (*Reading.model_fields, *OF_THE_GRAPH) and name not in _KNOWN:
            given = getattr(settings, name)
            if given is not field.default and given != field.default:
                raise DoubtError(f"{flag(name)} is given")
    table, at = opened.table, find_columns(opened.table, settings)
    if plain_name(table.names[at.churned]) in words.FRIENDS:
        raise DoubtError(f"{table.name} has lists of friends")
    *ends, chances = opened.columns(at.active, at.churned, at.probability)
    users = None if settings.users is None else _users(settings)
    ends = [ids_of(end, table) for end in ends]
    kinds = ["bigint" if end.type == pa.int64() else "string" for end in ends]
    active, churned, *own = alike(*ends, *([] if users is None else users["id"].chunks))
    links = pa.table({"active": active, "churned": churned})
    if chances is not None:
        links = links.append_column("probability", _numbers(chances, table, "probability", 1))
    report = InputReport(
        source=table.name,
        rows=len(links),
        set_aside={},
        id_types=(kinds[0], kinds[1])
        if users is None or "string" not in kinds
        else ("string",) * 2,
        text_ids=active.type != pa.int64(),
    )
    if users is not None:
        users = users.set_column(0, "id", own[0])
        links, report.set_aside = _oriented(links, users, settings.directed, table.name)
    rows = Rows(links, users, report)
    if report.text_ids:
        check_plain(rows.known()[0], table.name)
    if not len(links):
        raise DoubtError(f"{table.name} has no link from an active to a churned user")
    warn_of_loops(pc.equal(links["active"], links["churned"]).combine_chunks().true_count)
    return rows


def ids_of(column: pa.Array, table: Table) -> pa.Array:
    if column.null_count or not (pa.types.is_integer(column.type) or column.type == pa.string()):
        raise DoubtError(f"{table.name} has ids that are missing, or neither integers nor text")
    return column if column.type == pa.string() else column.cast(pa.int64())


def _numbers(column: pa.Array, table: Table, what: str, most: float) -> pa.Array:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind == pa.string():
        with suppress(pa.ArrowInvalid):
            numbers = column.cast(pa.float64()).to_numpy()  # which refuses a gap
            # Beside semicolons, 2.500 may be thousands.
            is_sure = most == 1 or table.delimiter != ";" or all_match(column, r"^\d+$")
            if is_sure and ((numbers >= 0) & (numbers <= most)).all():
                return pa.array(numbers + 0.0)
    raise DoubtError(f"{table.name} has a {what} that is no plain number from 0 to {most:g}")


def _users(settings: Settings) -> pa.Table:
    if settings.header is not None or settings.delimiter:
        raise DoubtError("--header or --delimiter may be meant for the links or for the users")
    plain = Reading(encoding=settings.encoding, adjacency=False)
    opened = open_table(settings.users, plain, words.USERS_HEADER)
    table = opened.table
    known = {"user": words.ID, "status": words.STATUS, "worth": words.WORTH}
    known |= {"segment": words.SEGMENT, "cost": words.COST}
    at = {
        role: table.find(f"{role}_column", getattr(settings, f"{role}_column"), names)
        for role, names in known.items()
    }
    if at["user"] is None or at["status"] is None:
        raise DoubtError(f"{table.name} has no column that is named as an id, or as a status")
    ids, status, worth, segment, cost = opened.columns(*at.values())
    is_active = _is_active(status, table, table.names[at["status"]])
    users = {"id": ids_of(ids, table), "is_active": is_active}
    if len(pc.unique(ids)) < len(ids) or not len(ids):
        raise DoubtError(f"{table.name} has a user twice, or none")

    def amounts(column: pa.Array, whose: pa.Array, what: str) -> pa.Array:
        theirs = _numbers(column.filter(whose), table, what, 1e30)
        if column.type == pa.string() and not all_match(column, r"^[^,]*$"):
            raise DoubtError(f"{table.name} has a {what} with a comma")
        return pc.replace_with_mask(pa.nulls(len(column), pa.float64()), whose, theirs)

    if worth is not None:
        users["worth"] = amounts(worth, pc.invert(is_active), "worth")
    for trait, column, rule in (("cost", cost, "spend"), ("segment", segment, "quota")):
        try:
            if column is not None and trait == "cost":
                users[trait] = amounts(column, is_active, trait)
            elif column is not None:
                users[trait] = _segments(column, table)
        except DoubtError:
            if getattr(settings, rule):
                raise
            users[f"doubtful {trait}"] = pa.nulls(len(ids))
    return pa.table(users)


def _segments(column: pa.Array, table: Table) -> pa.Array:
    if pa.types.is_integer(column.type) or column.type == pa.string():
        texts = column.cast(pa.string())
        if all_match(pc.unique(texts), f"^$|{PLAIN}"):
            return pc.if_else(pc.equal(texts, ""), None, texts)
    raise DoubtError(f"{table.name} has a segment that is no plain word")


def _is_active(status: pa.Array, table: Table, name: str) -> pa.Array:
    means = dict.fromkeys(words.ACTIVE_WORDS, True) | dict.fromkeys(words.CHURNED_WORDS, False)
    if (yes := words.yes_means_active(name)) is not None:
        means |= dict.fromkeys(values.TRUE, yes) | dict.fromkeys(values.FALSE, not yes)
    said = status.dictionary_encode(null_encoding="encode")
    found = [means.get(str(each).lower()) for each in said.dictionary.to_pylist()]
    if None in found:
        raise DoubtError(f"{table.name} has a status that is neither active nor churned")
    return pa.array(found, pa.bool_()).take(said.indices)


def _oriented(
    links: pa.Table, users: pa.Table, directed: bool, name: str
) -> tuple[pa.Table, dict[str, int]]:
    """Each friendship with its active end first, and how many are no links."""
    one, other, ids = links["active"], links["churned"], users["id"].combine_chunks()
    states = np.append(users["is_active"].to_numpy(), -1).astype(np.int8)  # -1 for the unknown
    first, second = (states[pc.index_in(end, ids).fill_null(-1).to_numpy()] for end in (one, other))
    is_unknown = (first < 0) | (second < 0)
    if is_unknown.any() and (
        ids.type != pa.int64() or max(pc.max(each).as_py() for each in (one, other, ids)) >= LONG
    ):
        raise DoubtError(f"{name} has ids that the users table lacks, or spells otherwise")
    reasons = {
        "self-loops": pc.equal(one, other).to_numpy(),
        "unknown users": is_unknown,
        "both active": (first == 1) & (second == 1),
        "both churned": (first == 0) & (second == 0),
        "from churned to active": (first == 0) & directed,
    }
    kept, set_aside = np.ones(len(links), np.bool_), {}
    for reason, holds in reasons.items():
        if count := np.count_nonzero(kept & holds):
            set_aside[reason] = int(count)
        kept &= ~holds
    links = links.set_column(0, "active", pc.if_else(first == 1, one, other))
    links = links.set_column(1, "churned", pc.if_else(first == 1, other, one))
    return links.filter(kept), dict(sorted(set_aside.items()))
