"""A stored run's graph as input again. In a local folder, delta-rs names its files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.store.ledger import Ledger
from nodecover.store.records import ERASED_NAME, RunRecord


def stored_tables(
    ledger: Ledger, record: RunRecord
) -> tuple[pa.Table, pa.Table | None, pa.Table | None]:
    """The links, any users table, and the parts of learned chances if the worths had one of them.

    Whoever was left out or erased stays out.
    """
    facts, settings = record.graph, record.settings
    traits = ["cost"] * (settings.get("spend") is not None) + ["segment"] * bool(
        settings.get("quota")
    )
    arrays = ["neighbours", *["probabilities"] * (facts.top_probability is not None)]
    genes = ledger.arrow("genes", ["active", "degree", *arrays, *traits], record)
    friends = ledger.arrow("churned_users", ["node", "churned", "worth"], record)
    if record.erasure:
        genes, friends = (
            rows.filter(pc.invert(pc.match_substring_regex(rows[end], ERASED_NAME)))
            for rows, end in ((genes, "active"), (friends, "churned"))
        )
    active, churned = (
        ids.combine_chunks().cast(pa.int64() if kind == "bigint" else pa.string())
        for ids, kind in zip(
            (genes["active"], friends["churned"]), record.input.id_types, strict=True
        )
    )
    nodes, *chances = (pc.list_flatten(genes[name]) for name in arrays)
    links = {
        "active": active.take(np.repeat(np.arange(len(active)), genes["degree"].to_numpy())),
        "churned": churned.take(pc.index_in(nodes, friends["node"].combine_chunks())),
        **({"probability": chances[0]} if chances else {}),
    }
    found, parts, worth = pa.table(links).drop_null(), None, friends["worth"]
    if not traits and facts.top_worth is None:
        return found, None, None
    if record.input.by_comeback:
        known = ledger.arrow("link_history", ["churned", "comeback"], record)
        ends = {end: found[end].cast(pa.string()) for end in ("active", "churned")}
        own, comeback = (
            known["comeback"].take(pc.index_in(ids, known["churned"].combine_chunks()))
            for ids in (friends["churned"], ends["churned"])
        )
        meeting, worth = found["probability"], pc.divide(worth, own)
        chances_of = {"chance": pc.multiply(comeback, meeting), "comeback": comeback}
        parts = pa.table(ends | chances_of | {"meeting": meeting})
    ours = {"id": active, "is_active": pa.repeat(True, len(active))}
    ours |= {name: genes[name] for name in traits}
    theirs = {"id": churned, "is_active": pa.repeat(False, len(churned))}
    theirs |= {"worth": worth} if record.is_weighted else {}
    users = pa.concat_tables([pa.table(ours), pa.table(theirs)], promote_options="default")
    return found, users, parts
