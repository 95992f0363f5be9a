"""The objectives, which say what a choice of users is worth.

Other modules ask an objective for its properties, never for its name.

A link contributes a *term*. A churned user's *value* depends on the total and the count of the terms
of its links into the choice, and is 0 without any. Fitness adds up worth x value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

# -ln(1 - m) is infinite at m = 1; from here on 1 - exp(-term) is 1 to fifteen digits.
CERTAIN = 36.0


class Term(Enum):
    """What a link of probability `{m}` contributes, in SQL."""

    ONE = "1D"
    CHANCE = "{m}"
    HAZARD = f"IF({{m}} < 1, least({CERTAIN}D, -log1p(-{{m}})), {CERTAIN}D)"

    def of(self, m: float) -> float:
        """Return the term of a link with probability `m`."""
        if self is Term.HAZARD:
            return hazard(m)
        return m if self is Term.CHANCE else 1.0


def hazard(m: float) -> float:
    return min(CERTAIN, -math.log1p(-m)) if m < 1 else CERTAIN


@dataclass(frozen=True)
class Objective:
    """A term for each link, and a formula for a churned user's value.

    The search works for any formula. Each `is_` flag promises a shape, which allows a faster
    algorithm and an upper bound.
    """

    name: str
    term: Term
    value: Callable[[float, int], float]  # plain Python, which Numba compiles
    value_sql: str  # the same formula, with the placeholders `{total}` and `{count}`
    is_binary: bool = False  # the value is 1 from the first link on
    is_average: bool = False  # the value is the mean term, so the bound can price each link
    is_smooth: bool = False  # the value is 1 - exp(-total), so the bound can use its tangents
    # The summary's label for the fitness, and the end of its headline, each without and with worths.
    measures: tuple[str, str] = ("Fitness", "Weighted fitness")
    endings: tuple[str, str] = (", for a fitness of {}", ", for a fitness of {}")

    @property
    def needs_probability(self) -> bool:
        return self.term is not Term.ONE

    @property
    def is_submodular(self) -> bool:
        """Return whether a user's gain can only fall as other users are chosen."""
        return self.is_binary or self.is_smooth

    @property
    def has_bound(self) -> bool:
        return self.is_binary or self.is_smooth or self.is_average

    @property
    def for_forecast(self) -> "Objective":
        """Return the objective whose value is a friend's probability of coming back."""
        return self if self.is_average else RETURNS

    def under_cap(self, cap: int | None) -> "Objective":
        """Return the objective to use for the bound if a friend gets at most `cap` invitations.

        With one invitation, `returns` is the best link's probability. So is `mean`, whose prices
        are then exact.
        """
        return MEAN if cap == 1 and self.is_smooth else self


def _reached(total: float, count: int) -> float:
    return 1.0


def _mean_probability(total: float, count: int) -> float:
    return total / count


def _probability_of_any(total: float, count: int) -> float:
    return -math.expm1(-total)


REACH = Objective(  # the paper's Eq. 2
    "reach", Term.ONE, _reached, "IF({count} > 0, 1D, 0D)", is_binary=True,
    measures=("Friends reached", "Worth reached"),
    endings=("", ", worth {} in all"),
)  # fmt: skip
MEAN = Objective(  # the paper's Eq. 4
    "mean", Term.CHANCE, _mean_probability, "IF({count} > 0, {total} / {count}, 0D)", is_average=True,
    measures=("Mean chance, summed", "Weighted mean chance, summed"),
    endings=(", for a summed mean chance of {}", ", for a summed mean chance of {}"),
)  # fmt: skip
RETURNS = Objective(
    "returns", Term.HAZARD, _probability_of_any, "(-expm1(-{total}))", is_smooth=True,
    measures=("Friends expected back", "Worth expected back"),
    endings=("; {} are expected back", "; a worth of {} is expected back"),
)  # fmt: skip
BUILT_IN = (REACH, MEAN, RETURNS)
DEFAULT = REACH
DEFAULT_WITH_PROBABILITIES = RETURNS  # the default if the links have probabilities
OBJECTIVES = {objective.name: objective for objective in BUILT_IN}  # a program may add its own
