"""When a run ends. Only the time limit depends on anything but the stored history."""

from collections.abc import Sequence
from itertools import pairwise

from nodecover.config import Stopping


def gap_to(bound: float, fitness: float) -> float:
    """Return the share of the bound that the fitness may still be missing."""
    return max(0.0, 1 - fitness / bound) if bound > 0 else 0.0


def stop_reason(
    best: Sequence[float], bound: float | None, seconds: float, rules: Stopping
) -> str | None:
    """Return the rule that ends the search, if any. `best` has each generation's best fitness."""
    if bound is not None and gap_to(bound, best[-1]) <= rules.tolerance + 1e-12:
        return "tolerance"
    if len(best) > (rules.generations or 0):
        return "generations"
    least = 1 + max(rules.min_gain, 1e-12)
    gains = [new > old and new >= old * least for old, new in pairwise(best)]
    if rules.patience and len(gains) >= rules.patience and not any(gains[-rules.patience :]):
        return "patience"
    if rules.time_limit is not None and seconds >= rules.time_limit:
        return "time_limit"
    return None
