"""The three objectives, for Spark SQL and for the compiled kernels.

Each has the same shape. A link contributes a *term*. A churned user's *value* depends on the sum
and the count of the terms of its links into the chosen set. Fitness adds up worth x value.

    reach     term 1            value 1 once count > 0    Eq. 2
    mean      term m            value sum / count         Eq. 4
    returns   term -ln(1 - m)   value 1 - exp(-sum)       the chance of coming back

Each also has a family of linear over-estimates, indexed by a *level* u >= 0 per churned user:

    value(any set of its links) <= base(u) + the sum of offer(u, term) over those links

which is what the upper bound rests on. docs/method.md derives them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

REACH, MEAN, RETURNS = range(3)

# -ln(1 - m) is infinite at m = 1; from here on 1 - exp(-term) is 1 to fifteen digits.
CERTAIN = 36.0


@dataclass(frozen=True)
class Objective:
    """For the fitness in Spark: SQL for a term from `{m}`, and a value from `{total}`, `{count}`."""

    name: str
    code: int
    term: str
    value: str

    def terms(self, probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.code == RETURNS:
            with np.errstate(divide="ignore"):
                return np.minimum(CERTAIN, -np.log1p(-probabilities))
        return probabilities.copy() if self.code == MEAN else np.ones(len(probabilities))


OBJECTIVES = {
    "reach": Objective("reach", REACH, "1D", "IF({count} > 0, 1D, 0D)"),
    "mean": Objective("mean", MEAN, "{m}", "IF({count} > 0, {total} / {count}, 0D)"),
    "returns": Objective(
        "returns",
        RETURNS,
        f"IF({{m}} < 1, least({CERTAIN}D, -log1p(-{{m}})), {CERTAIN}D)",
        "(-expm1(-{total}))",
    ),
}


# Plain functions, which the kernels compile.


def value(code: int, total: float, count: int) -> float:
    if count == 0:
        return 0.0
    if code == REACH:
        return 1.0
    return total / count if code == MEAN else -math.expm1(-total)


def base(code: int, level: float) -> float:
    return -math.expm1(-level) - level * math.exp(-level) if code == RETURNS else level


def offer(code: int, level: float, its_base: float, term: float) -> float:
    if code != RETURNS:
        return max(0.0, term - level)
    return term * math.exp(-level) if term <= level else -math.expm1(-term) - its_base


def slope(code: int, level: float, term: float) -> float:
    """How much a link's offer falls when the base rises by one."""
    if term >= level:
        return 1.0
    return term / level if code == RETURNS else 0.0
