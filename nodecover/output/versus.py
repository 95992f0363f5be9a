"""The comparison of the two arms of `--versus`, in words."""

from nodecover.campaign.lift import Lift, SeriesLift, estimate_of
from nodecover.output.formatting import plural
from nodecover.output.summary import WAYS
from nodecover.output.verdict import Verdict
from nodecover.store.records import OTHER_ARM, OUR_ARM


def per_user(number: float) -> str:
    return f"{number:+.3f}"


def arm_names(lift: Lift) -> dict[str, str]:
    return {OUR_ARM: "nodecover", OTHER_ARM: WAYS[lift.versus_way or "table"].capitalize()}


def versus_verdict(lift: Lift) -> Verdict | None:
    """Say which way is better, or how many more weeks would tell. None if no arms are compared."""
    if lift.versus is None:
        return None
    value, low, high = estimate_of(lift.versus, lift.versus_low, lift.versus_high)
    way = WAYS[lift.versus_way or "table"]
    reason = (
        f"Extra returns for each user asked, nodecover less {way}: {per_user(value)}; 95% interval "
        f"{per_user(low)} to {per_user(high)}."
    )
    if low > 0:
        advice = "Give it the whole budget: leave --versus out, and keep the holdout."
        return Verdict("good", f"nodecover does better than {way}.", reason, advice)
    if high < 0:
        advice = f"Choose by {way}, or change nodecover's options and test again."
        return Verdict("bad", f"nodecover does worse than {way}.", reason, advice)
    advice = (
        "A difference as small as the one seen so far would take more than 100 weeks to show. Ask "
        "more users, or go on if the ends of the interval would matter."
    )
    if lift.versus_runs_needed:
        where = "" if isinstance(lift, SeriesLift) else ", in a --series"
        advice = (
            "Go on. If the true difference is the one seen so far, about "
            f"{plural(lift.versus_runs_needed, 'more week')} of such runs would tell{where}."
        )
    return Verdict("open", "Neither way has been shown to be better so far.", reason, advice)


def conversion_text(lift: Lift) -> str:
    """Give the paper's measure, and say why it is no measure of the effect."""
    ours, theirs = (lift.arms[arm].conversion_rate for arm in (OUR_ARM, OTHER_ARM))
    change = f" ({ours / theirs - 1:+.1%})" if theirs else ""
    return (
        f"The conversion rate, or all returns for each user asked, is {ours:.3f} for nodecover and "
        f"{theirs:.3f} for {WAYS[lift.versus_way or 'table']}{change}. It also counts the friends who "
        "would have come back anyway."
    )


def versus_lines(lift: Lift) -> list[str]:
    if (verdict := versus_verdict(lift)) is None:
        return []
    lines = ["", f"The two arms, in {plural(lift.versus_runs or 1, 'run')}:"]
    for name, label in arm_names(lift).items():
        arm = lift.arms[name]
        lines.append(
            f"  {label}: {arm.asked:,} users asked, with {per_user(arm.extra_per_asked)} extra returns "
            f"for each; 95% interval {per_user(arm.low)} to {per_user(arm.high)}."
        )
    return [*lines, conversion_text(lift), verdict.reason, verdict.headline, verdict.next_step]
