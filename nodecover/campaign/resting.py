"""Cool-downs: whom earlier campaigns chose, listed or held out.

Resting only the listed friends would leave the held-out ones to be planned again, and under the same
salt to be drawn again. So everybody rests whose lot a campaign looked at.
"""

from collections.abc import Sequence
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.holdout import is_held_out, passed_over, shards_for
from nodecover.config import Settings
from nodecover.progress import log
from nodecover.store import RunRecord, Store, campaigns, formats, views
from nodecover.store.runs import without_erased


def results_to_rest(store: Store, settings: Settings, retry: RunRecord | None) -> list[RunRecord]:
    """A retry rests what its first try did, whatever has run since."""
    if retry and formats.keeps_books(retry) and retry.settings["cooldown"] == settings.cooldown:
        return [campaigns.named(store, name) for name in retry.input.rested]
    results = []
    for name in settings.cooldown:
        result, doubt = campaigns.sent(store, name, "In --cooldown, name")
        results += campaigns.candidates(store, result)[0] if doubt and not retry else [result]
    for record in campaigns.series_of(store, settings.series) if settings.series else ():
        is_recent = 0 <= (settings.today - record.day).days < (settings.cooldown_days or 0)
        if is_recent and record.outcome:  # a schedule cannot be asked which result went out
            could_be, is_known = campaigns.candidates(store, record)
            results += could_be if is_known else could_be[-1:]
        elif is_recent and record.run_id != settings.run_id:
            log.warning("The run %s of this series has no result, and rests nobody.", record.run_id)
    return [*{result.result_name: result for result in results}.values()]


def resting_users(
    store: Store, results: Sequence[RunRecord], salt: str | None, with_holdout: bool = True
) -> tuple[DataFrame, DataFrame]:
    """`(id, run_id)` of the chosen and of the friends. `salt` is that of the coming draw, if any."""
    chosen, friends = [], []
    for record in results:
        rows, at, settings = store.rows_of(record), record.result.generation, record.settings
        its = [lists := rows.read("lists", at)]
        if settings["holdout"] and with_holdout:
            planned = views.planned_links(store.tables, record)
            its.append(held := planned.where("campaign_group = 'holdout'"))
            if (
                settings["list_size"]
                and formats.draws_holdout(record)
                and salt == settings["holdout_salt"]
            ):
                graph, names = rows.graph(record), rows.read("churned_users", 0)
                shards = shards_for(settings["regions"], graph.facts.churned)
                users = passed_over(graph, lists, held, names, shards)
                its.append(users.where(is_held_out(settings["holdout"], str(salt))))
        chosen.append(rows.read("chosen", at).select("active", F.lit(record.run_id)))
        friends += [each.select("churned", F.lit(record.run_id)) for each in its]
    first, second = (
        without_erased(reduce(DataFrame.union, side).toDF("id", "run_id"), "id")
        for side in (chosen, friends)
    )
    return first, second
