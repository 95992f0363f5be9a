"""What lift a campaign could detect, worked out before anybody is drawn or invited."""

from typing import NamedTuple

from nodecover.campaign import inference

# A lift that a team could hope for. The time needed to detect it is what a plan reports.
MODEST_LIFT = 0.05


class Power(NamedTuple):
    """The lifts that 80% of campaigns of this size would detect."""

    friends: int  # who are planned, before the draw
    holdout: float
    detectable_lift: float  # by one run
    weeks_needed: int | None  # for a weekly series to detect `MODEST_LIFT`; None if over 100

    def sentence(self) -> str:
        """Say what one run and a weekly series could detect."""
        one_run = (
            f"With {100 * self.holdout:g}% of these {self.friends:,} friends held out, one run could "
            f"detect a lift of {points(self.detectable_lift)} percentage points in the return rate."
        )
        if self.detectable_lift <= MODEST_LIFT:
            return one_run
        weeks = "more than 100" if self.weeks_needed is None else f"about {self.weeks_needed}"
        return (
            f"{one_run} A weekly series would need {weeks} weeks to detect "
            f"{points(MODEST_LIFT)} points."
        )


def detectable(friends: int, holdout: float, base_rate: float | None) -> Power:
    """Return the power of a campaign that plans so many friends and holds out that share of them.

    `base_rate` is the share who would come back uninvited. Where it is not known it is taken as a
    half, at which a lift is hardest to show.
    """
    rate = 0.5 if base_rate is None else base_rate
    held_out = round(friends * holdout)
    listed = friends - held_out
    lift = inference.detectable(listed, held_out, rate)
    weeks = None
    if lift <= MODEST_LIFT:
        weeks = 1
    elif listed and held_out:
        weeks = inference.runs_to_detect(
            MODEST_LIFT, rate, inference.Counts(listed, 0, held_out, 0)
        )
    return Power(friends, holdout, lift, weeks)


def points(lift: float) -> str:
    """Write a lift in percentage points, to two significant digits."""
    return f"{float(f'{100 * lift:.2g}'):g}"
