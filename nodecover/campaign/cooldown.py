"""Cool-downs: the users whom earlier campaigns chose, listed or held out.

Leaving out only the listed friends would let the held-out ones be planned again, and under the same
salt be drawn again. So the cool-down covers everybody whose draw affected a campaign.
"""

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, cast

import pyarrow as pa

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.progress import note
from nodecover.session.rows import Engine, Rows
from nodecover.store import campaigns, formats
from nodecover.store.reader import StoreReader
from nodecover.store.records import ERASED, RunRecord

if TYPE_CHECKING:
    from nodecover.store import Store

_NOT_ERASED = f"NOT (startswith(id, '{ERASED}') AND length(id) = {len(ERASED) + 16})"


def cooldown_results(
    store: StoreReader, settings: Settings, retry: RunRecord | None
) -> list[RunRecord]:
    """Return the results whose users are in a cool-down. A retry keeps those of its first try."""
    if retry and retry.settings["cooldown"] == settings.cooldown:
        return [campaigns.get_result(store, name) for name in retry.input.rested]
    results = []
    for name in settings.cooldown:
        record = campaigns.get_result(store, name)
        candidates, were_exported = campaigns.candidates(store, record)
        if record.run_id == name and not were_exported:  # any of its results may have been sent
            results += candidates
        else:
            results.append(campaigns.sent_result(store, name, "In --cooldown, name"))
    if settings.series:
        results += _recent_results(store, settings.series, settings)
    return list({result.result_name: result for result in results}.values())


def _recent_results(store: StoreReader, series: str, settings: Settings) -> list[RunRecord]:
    results = []
    for record in campaigns.series_of(store, series):
        if abs((settings.today - record.day).days) >= (settings.cooldown_days or 0):
            continue
        if record.outcome:
            results += campaigns.candidates(store, record)[0]
        elif record.run_id != settings.run_id:
            note(
                f"The run {record.run_id} of this series has no result, so it starts no cool-down."
            )
    return results


def cooldown_users(
    engine: Engine,
    store: StoreReader,
    results: Sequence[RunRecord],
    salt: str | None,
    with_holdout: bool = True,
) -> tuple[Rows, Rows]:
    """Return the chosen users and the friends of these results, each as `(id, result)`.

    `result` is an index into `results`. `salt` is that of the coming draw, if there is one.
    """
    all_chosen, all_friends = [], []
    for index, record in enumerate(results):
        generation, settings = record.result.generation, record.settings
        chosen = _read_ids(engine, store, record, "chosen", generation, "active")
        friends = [_read_ids(engine, store, record, "lists", generation, "churned")]
        if settings["holdout"] and with_holdout:
            step = generation if formats.draws_holdout(record) else 0
            held_out = _read_ids(engine, store, record, "holdout_links", step, "active", "churned")
            held_out = held_out.join(chosen, "active", "semi")
            friends.append(held_out)
            has_refills = settings["list_size"] and formats.draws_holdout(record)
            if has_refills and salt == settings["holdout_salt"]:
                friends.append(_refused_as_refills(store, record, held_out))
        all_chosen.append(chosen.select("active AS id", f"{index} AS result"))
        all_friends += [rows.select("churned AS id", f"{index} AS result") for rows in friends]
    return (
        reduce(Rows.union, all_chosen).where(_NOT_ERASED),
        reduce(Rows.union, all_friends).where(_NOT_ERASED),
    )


def _read_ids(
    engine: Engine, store: StoreReader, record: RunRecord, table: str, step: int, *columns: str
) -> Rows:
    if engine.is_spark:
        frame = cast("Store", store).rows_of(record).read(table, step)
        return Rows(engine, frame.select(*columns))
    step_column = "step" if table == "holdout_links" else "generation"
    schema = pa.schema({step_column: pa.int64(), **dict.fromkeys(columns, pa.string())})
    stored = store.arrow(table, schema.names, record)
    rows = engine.rows(stored.cast(schema) if len(stored) else schema.empty_table())
    return rows.where(f"{step_column} = {step}").select(*columns)


def _refused_as_refills(store: StoreReader, record: RunRecord, held_out: Rows) -> Rows:
    """Return the friends who would have been refills but for their draw.

    A plan draws nobody and so has no salt, which means that this always runs on Spark.
    """
    from nodecover.campaign.holdout import is_held_out, passed_over, shards_for

    if record.versus:
        raise InputError(
            f"The run {record.run_id} had --versus and this --holdout-salt, so after its cool-down the "
            "groups would not be alike. Leave --holdout-salt out."
        )
    rows = cast("Store", store).rows_of(record)
    settings = record.settings
    graph = rows.graph(record)
    lists = rows.read("lists", record.result.generation)
    shards = shards_for(settings["regions"], graph.facts.churned)
    users = passed_over(graph, lists, held_out.frame, rows.read("churned_users", 0), shards)
    is_drawn = is_held_out(settings["holdout"], settings["holdout_salt"])
    return Rows(held_out.engine, users.where(is_drawn))
