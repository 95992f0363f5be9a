"""Add the comparison of the two arms to the lift of runs with `--versus`."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.lift import GroupSums, Lift, group_sums
from nodecover.campaign.versus import Arm, Arms, compare_arms, has_all_groups
from nodecover.progress import note
from nodecover.store.records import OTHER_ARM, OUR_ARM, RunRecord

ArmSums = dict[tuple[str | None, str], GroupSums]  # by arm and run id


def arm_sums(links: DataFrame) -> ArmSums:
    """Aggregate `(run_id, arm, active, churned, shared, campaign_group, returned)`."""
    held_out = F.col("campaign_group") == "holdout"
    shared = F.col("shared")
    groups = [~shared & ~held_out, ~shared & held_out, shared & ~held_out, shared & held_out]
    return group_sums(links.where("arm IS NOT NULL"), "arm", groups, "returned")


def with_arms(lift: Lift, records: Sequence[RunRecord], sums: ArmSums, is_sequential: bool) -> Lift:
    """Compare the arms of those runs that tested the same way as the latest one did."""
    way = [record.versus.way for record in records if record.versus][-1]
    runs = []
    for record in records:
        if record.versus is None or record.versus.way != way:
            continue
        if arms := _arms_of(record, record.versus.selected, sums):
            runs.append(arms)
        else:
            note(
                f"An arm of {record.run_id} lacks listed or held-out friends, so its arms are not "
                "compared. Next time raise --budget or --holdout."
            )
    if not runs:
        return lift
    versus = compare_arms(runs, is_sequential)
    return replace(
        lift,
        versus=versus.difference.value,
        versus_low=versus.difference.low,
        versus_high=versus.difference.high,
        versus_way=way,
        versus_runs=len(runs),
        versus_runs_needed=versus.runs_needed,
        arms=dict(zip((OUR_ARM, OTHER_ARM), versus.arms, strict=True)),
    )


def _arms_of(record: RunRecord, others_asked: int, sums: ArmSums) -> Arms | None:
    ours, theirs = (sums.get((arm, record.run_id)) for arm in (OUR_ARM, OTHER_ARM))
    if ours is None or theirs is None:
        return None
    arms = (
        Arm(record.result.selected, ours.counts, ours.clusters),
        Arm(others_asked, theirs.counts, theirs.clusters),
    )
    return arms if has_all_groups(arms) else None
