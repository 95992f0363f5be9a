"""A stored run's graph as rows. In a local folder, delta-rs names its files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.api.planning.rows import Rows, alike, check_room
from nodecover.store.ledger import Ledger
from nodecover.store.records import ERASED_NAME, RunRecord


def stored_rows(ledger: Ledger, record: RunRecord) -> Rows:
    """Whoever was left out or erased stays out. Whom to include or compare is for the plan to say."""
    facts, settings = record.graph, record.settings
    check_room(facts.links, f"The run {record.run_id}")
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
    active, churned = alike(genes["active"].combine_chunks(), friends["churned"].combine_chunks())
    nodes, *chances = (pc.list_flatten(genes[name]) for name in arrays)
    links = {
        "active": active.take(np.repeat(np.arange(len(active)), genes["degree"].to_numpy())),
        "churned": churned.take(pc.index_in(nodes, friends["node"].combine_chunks())),
        **({"probability": chances[0]} if chances else {}),
    }
    users = None
    if traits or facts.top_worth is not None:
        ours = {"id": active, "is_active": pa.repeat(True, len(active))}
        ours |= {name: genes[name] for name in traits}
        theirs = {"id": churned, "is_active": pa.repeat(False, len(churned))}
        theirs |= {} if facts.top_worth is None else {"worth": friends["worth"]}
        users = pa.concat_tables([pa.table(ours), pa.table(theirs)], promote_options="default")
    kept = {
        "source": f"the run {record.run_id}",
        "rows": facts.links,
        "set_aside": {},
        "id_lists": {},
    }
    return Rows(pa.table(links).drop_null(), users, record.input.model_copy(update=kept))
