"""Cool-downs: whom earlier campaigns chose, listed or held out.

Leaving out only the listed friends would let the held-out ones be planned again, and under the same
salt be drawn again. So the cool-down takes in everybody for whom a campaign looked at the draw.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import pyarrow as pa

from nodecover.config import Settings
from nodecover.progress import note
from nodecover.session.rows import Engine, Rows
from nodecover.store import campaigns, formats
from nodecover.store.ledger import Ledger
from nodecover.store.records import ERASED, RunRecord


def cooling_results(store: Ledger, settings: Settings, retry: RunRecord | None) -> list[RunRecord]:
    """Every result that may have gone out. A retry takes those of its first try."""
    if retry and retry.settings["cooldown"] == settings.cooldown:
        return [campaigns.named(store, name) for name in retry.input.rested]
    results = []
    for name in settings.cooldown:
        record = campaigns.named(store, name)
        could_be, were_exported = campaigns.candidates(store, record)
        is_unknown = record.run_id == name and not were_exported
        results += (
            could_be if is_unknown else [campaigns.sent_result(store, name, "In --cooldown, name")]
        )
    for record in campaigns.series_of(store, settings.series) if settings.series else ():
        is_recent = abs((settings.today - record.day).days) < (settings.cooldown_days or 0)
        if is_recent and record.outcome:
            results += campaigns.candidates(store, record)[0]
        elif is_recent and record.run_id != settings.run_id:
            note(
                f"The run {record.run_id} of this series has no result, so it starts no cool-down."
            )
    return [*{result.result_name: result for result in results}.values()]


def cooling_users(
    engine: Engine, store: Ledger, results: Sequence[RunRecord], salt: str | None,
    with_holdout: bool = True,
) -> tuple[Rows, Rows]:  # fmt: skip
    """`(id, place)` of the chosen and of the friends, with each one's place among the `results`.

    `salt` is that of the coming draw, if there is one.
    """
    chosen, friends = [], []
    for place, record in enumerate(results):
        at, settings = record.result.generation, record.settings
        own = _stored(engine, store, record, "chosen", at, "active")
        its = [_stored(engine, store, record, "lists", at, "churned")]
        if settings["holdout"] and with_holdout:
            step = at if formats.draws_holdout(record) else 0
            held = _stored(engine, store, record, "holdout_links", step, "active", "churned")
            its.append(held := held.join(own, "active", "semi"))
            has_refills = settings["list_size"] and formats.draws_holdout(record)
            if has_refills and salt == settings["holdout_salt"]:
                its.append(_drawn_among_refills(store, record, held))
        chosen.append(own.select("active AS id", f"{place} AS place"))
        friends += [each.select("churned AS id", f"{place} AS place") for each in its]
    is_there = f"NOT (startswith(id, '{ERASED}') AND length(id) = {len(ERASED) + 16})"
    return reduce(Rows.union, chosen).where(is_there), reduce(Rows.union, friends).where(is_there)


def _stored(
    engine: Engine, store: Any, record: RunRecord, table: str, step: int, *ids: str
) -> Rows:
    if engine.is_spark:
        return Rows(engine, store.rows_of(record).read(table, step).select(*ids))
    order = "step" if table == "holdout_links" else "generation"
    schema = pa.schema({order: pa.int64(), **dict.fromkeys(ids, pa.string())})
    found = store.arrow(table, schema.names, record)
    rows = engine.rows(found.cast(schema) if len(found) else schema.empty_table())
    return rows.where(f"{order} = {step}").select(*ids)


def _drawn_among_refills(store: Any, record: RunRecord, held: Rows) -> Rows:
    """Only a run has a salt, so this is on Spark."""
    from nodecover.campaign.holdout import is_held_out, passed_over, shards_for

    rows, settings = store.rows_of(record), record.settings
    graph, lists = rows.graph(record), rows.read("lists", record.result.generation)
    shards = shards_for(settings["regions"], graph.facts.churned)
    users = passed_over(graph, lists, held.frame, rows.read("churned_users", 0), shards)
    return Rows(
        held.engine, users.where(is_held_out(settings["holdout"], settings["holdout_salt"]))
    )
