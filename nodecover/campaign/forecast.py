"""Before a campaign: what its two groups are, and whether they are large enough to show its lift."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign import inference
from nodecover.genetic.gene_table.rows import shuffle
from nodecover.genetic.gene_table.table import Graph
from nodecover.input.report import UNINVITED
from nodecover.objectives import Objective
from nodecover.progress import note
from nodecover.session.expressions import fixed_point
from nodecover.store import formats
from nodecover.store.records import HoldoutFigures, RunRecord

_STEP = 2.0**-30  # of a sum of probabilities


def forecast(
    graph: Graph, lists: DataFrame, held_links: DataFrame, users: DataFrame, record: RunRecord
) -> HoldoutFigures:
    """Return the fields of the outcome that describe the holdout. `users` is `(churned, worth)`.

    With an uplift model the probabilities are increments on the uninvited rate. Others are read as
    the probability that an invitation brings a friend back. Those from a log or a series predict no
    lift, but give the uninvited rate. An unknown rate is taken as a half, at which a lift is hardest to
    show.
    """
    report = record.input
    friends = (
        shuffle(lists, graph, "churned")
        .groupBy("churned", "counted")
        .agg(
            _value(graph.objective).alias("value"),
            _value(graph.objective.for_forecast).alias("probability"),
        )
        .join(users.hint("merge"), "churned", "inner")
    )
    counted, refills, fitness, probabilities, worths = friends.selectExpr(
        "count_if(counted)",
        "count_if(NOT counted)",
        f"sum({fixed_point('worth * value', graph.unit)})",
        f"sum(IF(counted, {fixed_point('probability', _STEP)}, 0))",
        f"sum(IF(counted, {fixed_point('least(worth, 1D)', _STEP)}, 0))",
    ).collect()[0]
    held = held_links.where("lead").count()
    predicted, rate = None, 0.5
    is_series = report.probabilities == "series"
    is_effect = not report.expects_reach and report.probabilities not in (*UNINVITED, "series")
    if report.uninvited_rate is not None and record.shown_lift is None:
        is_effect = False  # the uplift model may have learned only noise
    if graph.facts.top_probability is not None and counted and is_effect:
        predicted = probabilities * _STEP / counted
        rate = min(1.0, predicted + (report.uninvited_rate or 0.0))
    elif counted and formats.knows_uninvited_rate(record):
        mean_worth = worths * _STEP / counted
        rate = 1 - mean_worth if is_series else mean_worth
    needed = inference.share_to_detect(predicted, counted + held, rate) if predicted else None
    return HoldoutFigures(
        held_out=held,
        refills=refills,
        listed_fitness=(fitness or 0) * graph.unit,
        predicted_lift=predicted,
        detectable_lift=inference.detectable(counted, held, rate),
        holdout_needed=needed,
    )


def _value(objective: Objective) -> Column:
    total = f"sum({objective.term.value.format(m='probability')})"
    return F.expr(objective.value_sql.format(total=total, count="count(1)"))


def warn_if_too_small(figures: HoldoutFigures, share: float, limit: str) -> None:
    """Note a control group that cannot show the predicted lift. `limit` is the flag to raise."""
    predicted, detectable = figures["predicted_lift"], figures["detectable_lift"]
    needed = figures["holdout_needed"]
    if not figures["held_out"]:
        note(
            "The control group is too small: nobody was drawn for it, so `lift` will have nobody to "
            f"compare with. Raise --holdout or {limit}."
        )
    elif predicted is not None and predicted < detectable:
        advice = f"No --holdout would detect that lift among so few friends: raise {limit}."
        if needed:
            advice = f"Give --holdout {max(needed, share + 0.01):.0%} or more."
        note(
            f"The control group is too small: it can detect a lift of {100 * detectable:.2f} points, and "
            f"the probabilities predict only {100 * predicted:.2f}. {advice}"
        )
