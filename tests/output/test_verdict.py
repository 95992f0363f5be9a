from dataclasses import replace

import numpy as np
import pytest

from nodecover.campaign.inference import Clusters, Counts, Totals
from nodecover.campaign.lift import lift_of
from nodecover.output.verdict import verdict_of


def lift(*counts):
    totals = Totals(Counts(*counts), Clusters(np.zeros(4), np.zeros((4, 4))))
    return lift_of({None: {"r": (totals,)}}, ["r"], with_rest=False)


@pytest.mark.parametrize(
    ("measured", "headline", "next_step"),
    [
        (lift(900, 270, 100, 10), "brings friends back.", "Go on, and keep a holdout"),
        (replace(lift(900, 270, 100, 10), return_low=1.2, return_high=3), "and pays", "Go on"),
        (replace(lift(900, 270, 100, 10), return_low=0.1, return_high=0.7), "cost more", "Lower"),
        (replace(lift(900, 270, 100, 10), caveat="Unlike."), "cannot be judged", "Do not decide"),
        (lift(900, 90, 100, 30), "keeps friends away", "Stop it"),
        (lift(900, 90, 100, 10), "not shown", "So far there is no gain"),
        (lift(900, 91, 100, 10), "not shown", "would take years"),
        (lift(900, 117, 100, 10), "not shown", "with --holdout 50%, would show it"),
        (lift(2940, 440, 60, 6), "not shown", "one more run with --holdout 1"),
    ],
)
def test_the_verdict_follows_the_interval_and_says_what_to_do(measured, headline, next_step):
    verdict = verdict_of(measured)
    assert headline in verdict.headline and next_step in verdict.next_step
