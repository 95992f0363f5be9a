"""Audit what a later run of the series has stored about a run: its outcomes and its lift.

The store has no events, so who came back is not counted again.
"""

from collections.abc import Iterator

from nodecover.campaign.inference import Counts
from nodecover.pipeline.audit.comparing import rows_differ
from nodecover.store import RunRecord, Store, views
from nodecover.store.schema import LIFTS, OUTCOMES


def check_outcomes(store: Store, record: RunRecord) -> Iterator[str]:
    for lift in store.rows(LIFTS, ["generation", *Counts._fields], record.run_key):
        outcomes = store.rows_of(record).read(OUTCOMES, lift["generation"])
        planned = views.planned_links(store.tables, store.results(record)[lift["generation"]])
        if rows_differ(outcomes.select(*planned.columns), planned):
            yield f"{OUTCOMES} does not have the planned links"
        friends = outcomes.select("churned", "campaign_group", "returned").distinct()
        recount = friends.selectExpr(
            "count_if(campaign_group = 'listed')",
            "count_if(campaign_group = 'listed' AND returned)",
            "count_if(campaign_group = 'holdout')",
            "count_if(campaign_group = 'holdout' AND returned)",
        )
        if list(recount.collect()[0]) != [lift[name] for name in Counts._fields]:
            yield f"{LIFTS} does not match {OUTCOMES}"
