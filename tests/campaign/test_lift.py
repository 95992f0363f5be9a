import numpy as np
import pandas as pd
import pytest
from campaigns import Campaign, graph_of, tallies
from weeks import value_tally

from nodecover.campaign.inference import rate_difference, total_effect
from nodecover.campaign.lift import largest_segments, lift_of, segment_totals


def test_spark_measures_what_the_simulation_does_overall_and_by_segment(spark):
    rng = np.random.default_rng(0)
    active, churned, propensity = graph_of(Campaign(active=80), rng)
    is_held, returned = rng.random((2, len(propensity))) < [
        np.full(len(propensity), 0.3),
        propensity,
    ]
    returned[churned[active % 3 == 0]] |= ~is_held[churned[active % 3 == 0]]
    segments = np.array(["a", "b's", None])[churned % 3]
    segments[churned == churned[0]] = "has one group"
    groups = np.where(is_held[churned], "holdout", "listed")
    links = pd.DataFrame({"active": active, "churned": churned, "campaign_group": groups})
    values = returned * rng.lognormal(0, 1, len(propensity))
    links = links.assign(run_id="r", returned=returned[churned], value=values[churned])
    links = spark.createDataFrame(links.assign(segment=segments)).repartition(3)
    shown = links.withColumn("segment", largest_segments(links, with_rest=False))
    lift = lift_of(segment_totals(shown, ["returned", "value"]), ["r"], with_rest=False)

    assert lift.segments.keys() == {"a", "b's"}
    for part, rows in ((lift, active >= 0), (lift.segments["a"], segments == "a")):
        counts, clusters = tallies(active[rows], churned[rows], is_held, returned)
        assert (part.listed, part.listed_returned, part.holdout, part.holdout_returned) == counts
        assert (part.lift, part.low, part.high) == pytest.approx(rate_difference(counts, clusters))
        value = total_effect([value_tally(active[rows], churned[rows], is_held, values)])
        assert (part.extra_value, part.value_low, part.value_high) == pytest.approx(value)
        gained = (part.extra_returns, part.extra_low, part.extra_high)
        assert gained == pytest.approx(counts.listed * np.array(rate_difference(counts, clusters)))
