"""Whether to go on with a campaign, in the words of the report's first lines."""

from typing import Literal, NamedTuple

from nodecover.campaign.inference import Counts, runs_to_detect, share_to_detect
from nodecover.campaign.lift import Lift, SeriesLift
from nodecover.output.formatting import plural


class Verdict(NamedTuple):
    tone: Literal["good", "bad", "open"]
    headline: str
    reason: str
    next_step: str


def verdict_of(lift: Lift) -> Verdict:
    if lift.caveat:
        return Verdict(
            "open",
            "This campaign cannot be judged.",
            lift.caveat,
            "Do not decide on this campaign. Run it again with a new control group.",
        )
    if lift.lift_estimate.low > 0:
        return _verdict_on_a_gain(lift)
    if lift.lift_estimate.high < 0:
        return Verdict(
            "bad",
            "The campaign keeps friends away.",
            "Listed friends came back less often than chance explains.",
            "Stop it, and check that no other campaign went to the held-out friends alone.",
        )
    return Verdict(
        "open",
        "The campaign has not shown an effect so far.",
        "The interval includes zero, so this campaign has not shown an effect.",
        _advice_while_open(lift),
    )


def _verdict_on_a_gain(lift: Lift) -> Verdict:
    reason = "Listed friends came back more often than chance explains."
    go_on = "Go on, and keep a holdout to see whether the effect lasts."
    if lift.return_high is not None and lift.return_high < 1:
        return Verdict(
            "bad",
            "The campaign brings friends back, but has cost more than they brought in.",
            reason,
            "Lower what an inviter costs, or count the friends' value over a longer --window-days.",
        )
    if lift.return_low is not None and lift.return_low > 1:
        return Verdict("good", "The campaign brings friends back, and pays.", reason, go_on)
    if lift.return_low is not None:
        go_on = "Go on with a holdout: whether it earns what it costs is still open."
    return Verdict("good", "The campaign brings friends back.", reason, go_on)


def _advice_while_open(lift: Lift) -> str:
    observed, _, at_best = lift.lift_estimate
    if runs := _runs_needed(observed, lift):
        return f"Go on. If the true lift is the {100 * observed:.1f} points seen so far, {runs}."
    so_far = "So far there is no gain"
    if observed > 0:
        so_far = "So small a gain would take years to show"
    if runs := _runs_needed(at_best / 2, lift):
        go_on = f"Otherwise go on. If the true lift is half that, {runs}."
    else:
        go_on = "Otherwise go on, with more inviters."
    return (
        f"{so_far}. At best the lift is {100 * at_best:.1f} points: if that is not worth the effort, "
        f"stop or change the campaign. {go_on}"
    )


def _runs_needed(true_lift: float, lift: Lift) -> str | None:
    """Say which further runs would detect `true_lift`, or return None if it would take too many."""
    earlier = [run.counts for run in lift.runs] if isinstance(lift, SeriesLift) else []
    latest = earlier[-1] if earlier else lift.counts
    friends = latest.listed + latest.holdout
    rate = (lift.listed_returned + lift.holdout_returned) / (lift.listed + lift.holdout)
    if not earlier:
        share = share_to_detect(true_lift, int(friends), rate)
        if share and share > latest.holdout / friends:
            return f"one more run with --holdout {share:.0%} would show it"
    gained = lift.extra_estimate.value if earlier else 0
    unchanged = runs_to_detect(true_lift, rate, latest, earlier, gained)
    halves = Counts(friends / 2, 0, friends / 2, 0)
    with_halves = runs_to_detect(true_lift, rate, halves, earlier, gained)
    if unchanged:
        runs = plural(unchanged, "more run")
        if with_halves and with_halves < unchanged:
            runs += f", or {with_halves} with --holdout 50%,"
    elif with_halves:
        runs = f"{plural(with_halves, 'more run')} with --holdout 50%"
    else:
        return None
    return f"about {runs} would show it" + ("" if earlier else ", in a --series")
