"""Who really sent an invitation, and to whom: the funnel from the lists to the returns."""

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from nodecover.errors import InputError


class Funnel(NamedTuple):
    asked: int = 0  # chosen users whose list went out
    sent: int = 0  # those of them who sent an invitation
    invited: int = 0  # listed friends who got one from them
    invited_returned: int = 0
    holdout_invited: int = 0  # held-out friends who got one all the same


def sum_of_funnels(funnels: Sequence[Funnel]) -> Funnel:
    return Funnel(*map(sum, zip(*funnels, strict=True)))


def invitations(asked: DataFrame, sends: DataFrame) -> DataFrame:
    """Credit each send to the last run that asked its sender, as `(run_id, active, churned)`.

    `asked` is `(run_id, run_index, first_day, last_day, active)`, with the days on which the run's
    invitations count. `sends` is `(active, churned, day)`, with NULL for what the log does not say.
    """
    runs_of_sender = Window.partitionBy("active").orderBy("run_index")
    asked = asked.withColumn("next_day", F.lead("first_day").over(runs_of_sender))
    joined = asked.join(sends, "active", "inner")
    if ambiguous := joined.where("day IS NULL AND next_day IS NOT NULL").first():
        raise InputError(
            f"--sends has no times, and some senders were asked by both {ambiguous.run_id} and a later "
            "run. Give a log that says when each invitation was sent, or measure one run."
        )
    in_window = "day BETWEEN first_day AND last_day AND (next_day IS NULL OR day < next_day)"
    credited = joined.where(f"day IS NULL OR ({in_window})")
    return credited.select("run_id", "active", "churned").distinct()


def with_invited(links: DataFrame, sent: DataFrame) -> DataFrame:
    """Add whether the link was `invited`, and whether its friend was `reached` by any inviter.

    A sender whose friends the log does not name is taken to have invited its whole list.
    """
    link = ["run_id", "active", "churned"]
    senders_only = sent.where("churned IS NULL").drop("churned")
    listed = links.where("campaign_group = 'listed'")
    whole_lists = listed.join(senders_only, ["run_id", "active"], "left_semi").select(*link)
    invited = sent.where("churned IS NOT NULL").unionByName(whole_lists).distinct()
    reached = invited.drop("active").distinct()
    return (
        links.join(invited.withColumn("invited", F.lit(True)), link, "left")
        .join(reached.withColumn("reached", F.lit(True)), ["run_id", "churned"], "left")
        .fillna(False, ["invited", "reached"])
    )


def funnels(asked: DataFrame, sent: DataFrame, links: DataFrame) -> dict[str, Funnel]:
    """Return each run's funnel by its id. `links` come from `with_invited`, and have `returned`."""
    senders = sent.select("run_id", "active").distinct()
    friends = links.where("reached").select("run_id", "churned", "campaign_group", "returned")
    steps_of_friend = """CASE
        WHEN campaign_group = 'holdout' THEN array('holdout_invited')
        WHEN returned THEN array('invited', 'invited_returned')
        ELSE array('invited') END"""
    steps = (
        asked.selectExpr("run_id", "'asked' AS step")
        .union(senders.selectExpr("run_id", "'sent'"))
        .union(friends.distinct().selectExpr("run_id", f"explode({steps_of_friend})"))
    )
    counts = (F.count_if(F.col("step") == step) for step in Funnel._fields)
    rows = steps.groupBy("run_id").agg(*counts).collect()
    return {run_id: Funnel(*funnel) for run_id, *funnel in rows}
