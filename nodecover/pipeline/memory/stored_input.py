"""Turn the graph of a stored run into input for a plan. In a local folder this needs no Spark."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.store.reader import StoreReader
from nodecover.store.records import ERASED_NAME, RunRecord


def stored_tables(
    store_reader: StoreReader, record: RunRecord
) -> tuple[pa.Table, pa.Table | None, pa.Table | None]:
    """Return the links, the users table if one is needed, and any learned parts of the probabilities.

    Whoever was left out or erased stays out.
    """
    if record.versus:
        raise InputError(
            f"The run {record.run_id} had --versus, so its graph has only half of the active users. "
            "Plan on the input that it read."
        )
    traits = []
    if record.settings.get("spend") is not None:
        traits.append("cost")
    if record.settings.get("quota"):
        traits.append("segment")
    arrays = ["neighbours"]
    if record.graph.top_probability is not None:
        arrays.append("probabilities")
    genes = store_reader.arrow("genes", ["active", "degree", *arrays, *traits], record)
    friends = store_reader.arrow("churned_users", ["node", "churned", "worth"], record)
    if record.erasure:
        genes = genes.filter(pc.invert(pc.match_substring_regex(genes["active"], ERASED_NAME)))
        friends = friends.filter(
            pc.invert(pc.match_substring_regex(friends["churned"], ERASED_NAME))
        )
    active = _typed(genes["active"], record.input.id_types[0])
    churned = _typed(friends["churned"], record.input.id_types[1])

    nodes = pc.list_flatten(genes["neighbours"])
    columns = {
        "active": active.take(np.repeat(np.arange(len(active)), genes["degree"].to_numpy())),
        "churned": churned.take(pc.index_in(nodes, friends["node"].combine_chunks())),
    }
    if "probabilities" in arrays:
        columns["probability"] = pc.list_flatten(genes["probabilities"])
    links = pa.table(columns).drop_null()
    if not traits and record.graph.top_worth is None:
        return links, None, None

    worth, parts = friends["worth"], None
    if record.input.by_comeback:  # the stored worth is the user's own worth times a factor
        history = store_reader.arrow("link_history", ["churned", "worth_factor"], record)
        parts = _learned_parts(links, history)
        comeback = _comeback_of(friends["churned"], history)
        worth = pc.if_else(pc.equal(comeback, 0), 0.0, pc.divide(worth, comeback))
    inviters = {"id": active, "is_active": pa.repeat(True, len(active))}
    inviters |= {name: genes[name] for name in traits}
    invitees = {"id": churned, "is_active": pa.repeat(False, len(churned))}
    if record.is_weighted:
        invitees["worth"] = worth
    users = pa.concat_tables([pa.table(inviters), pa.table(invitees)], promote_options="default")
    return links, users, parts


def _typed(ids: pa.ChunkedArray, id_type: str) -> pa.Array:
    return ids.combine_chunks().cast(pa.int64() if id_type == "bigint" else pa.string())


def _comeback_of(ids: pa.ChunkedArray, history: pa.Table) -> pa.ChunkedArray:
    """Return each friend's factor. That of a series takes the comeback's place in a plan."""
    return history["worth_factor"].take(pc.index_in(ids, history["churned"].combine_chunks()))


def _learned_parts(links: pa.Table, history: pa.Table) -> pa.Table:
    ends = {end: links[end].cast(pa.string()) for end in ("active", "churned")}
    comeback, meeting = _comeback_of(ends["churned"], history), links["probability"]
    parts = {"chance": pc.multiply(comeback, meeting), "comeback": comeback, "meeting": meeting}
    return pa.table(ends | parts)
