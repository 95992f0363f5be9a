"""Tests of whether a campaign's two groups differ by the random draw alone.

They do unless the graph depends on the draw. That happens under a salt that was used before, once
the earlier campaign's listed friends have left the graph more often than its held-out ones.
"""

from pyspark.sql import functions as F

from nodecover.campaign.inference import Counts, matches_share, same_attrition
from nodecover.store import RunRecord, Store, formats, views

# Some run of a long series would fail by chance, so a year's runs share the test's level.
TESTS_IN_A_SERIES = 52
MOST_EARLIER_RUNS = 8  # with the same salt; only the latest are tested


def caveat_of(store: Store, record: RunRecord, counts: Counts) -> str | None:
    """Return why the run's groups, which have these sizes, are not comparable, or else None."""
    if not record.settings["holdout"]:
        return None
    verdict = f"The groups of {record.run_id} are not comparable, so it has no lift."
    if cause := formats.bias_of_first_holdout(record, store.rows_of(record)):
        return f"{verdict} {cause}"
    causes = [_wrong_size(record, counts), _uneven_attrition(store, record)]
    if not any(causes):
        return None
    advice = "From now on leave --holdout-salt out, so that each run draws anew."
    return " ".join([verdict, *filter(None, causes), advice])


def _wrong_size(record: RunRecord, counts: Counts) -> str | None:
    share = record.settings["holdout"]
    held_out = int(counts.holdout)
    planned = int(counts.listed) + held_out
    if matches_share(held_out, planned, share, TESTS_IN_A_SERIES if record.series else 1):
        return None
    return (
        f"{held_out / planned:.1%} of the run's friends are held out, but --holdout was {share:.1%}, so "
        "the control group is not a random sample of them."
    )


def _uneven_attrition(store: Store, record: RunRecord) -> str | None:
    """Look for an earlier run with this salt, whose two groups have left the graph unevenly."""
    earlier = [
        other.run_id
        for other in store.records()
        if other.status != "pruned"
        and other.started_at < record.started_at
        and other.settings["holdout"]
        and other.settings["holdout_salt"] == record.settings["holdout_salt"]
    ]
    if not earlier or not formats.draws_holdout(record):
        return None
    graph = store.rows_of(record).read("churned_users", 0).selectExpr("churned", "1 AS stayed")
    friends = views.planned_links(store.tables, record)
    planned_again = friends.selectExpr("churned", "1 AS planned_again").distinct()
    counts = (
        F.expr(f"count(IF(campaign_group = '{group}', {counted}, NULL))")
        for group in ("listed", "holdout")
        for counted in ("1", "stayed")
    )
    runs = (
        views.query(store.tables, "campaign_groups")
        .where(F.col("run_id").isin(earlier[-MOST_EARLIER_RUNS:]))
        .join(graph, "churned", "left")
        .join(planned_again, "churned", "left")
        .groupBy("run_id")
        .agg(F.count("planned_again"), *counts)
    )
    for run_id, shared, listed, listed_stayed, held_out, held_out_stayed in sorted(runs.collect()):
        if shared and not same_attrition(listed, listed_stayed, held_out, held_out_stayed):
            return (
                f"It has the same --holdout-salt as {run_id}, so it holds out the same users again. Its "
                f"input still has {held_out_stayed / held_out:.0%} of that run's held-out friends, but "
                f"{listed_stayed / listed:.0%} of the listed ones."
            )
    return None
