"""What a choice is worth. Other modules ask an objective for its properties, never for its name.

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
        return hazard(m) if self is Term.HAZARD else m if self is Term.CHANCE else 1.0


def hazard(m: float) -> float:
    return min(CERTAIN, -math.log1p(-m)) if m < 1 else CERTAIN


@dataclass(frozen=True)
class Objective:
    """The defaults assume nothing, so any value can be searched for. A property adds a short cut."""

    name: str
    term: Term
    value: Callable[[float, int], float]  # plain Python, which Numba compiles
    value_sql: str  # the same, of `{total}` and `{count}`
    is_binary: bool = False  # the value is 1 from the first link on
    is_average: bool = False  # the value is the mean term, so the bound can price each link
    is_smooth: bool = False  # the value is 1 - exp(-total), so the bound can use its tangents
    # In words, without and with worths: what the fitness counts, and how a headline ends.
    measures: tuple[str, str] = ("Fitness", "Weighted fitness")
    endings: tuple[str, str] = (", for a fitness of {}", ", for a fitness of {}")

    @property
    def needs_probability(self) -> bool:
        return self.term is not Term.ONE

    @property
    def gains_fall(self) -> bool:
        """Whether a gene never adds more for others having been chosen."""
        return self.is_binary or self.is_smooth

    @property
    def has_bound(self) -> bool:
        return self.is_binary or self.is_smooth or self.is_average

    @property
    def for_forecast(self) -> "Objective":
        """The objective whose value is a friend's chance of coming back."""
        return self if self.is_average else RETURNS

    def under_cap(self, cap: int | None) -> "Objective":
        """With one invitation a friend's value is its best chance, which levels price exactly."""
        return MEAN if cap == 1 and self.is_smooth else self


def _reached(total: float, count: int) -> float:
    return 1.0


def _mean_chance(total: float, count: int) -> float:
    return total / count


def _chance_of_any(total: float, count: int) -> float:
    return -math.expm1(-total)


REACH = Objective(  # the paper's Eq. 2
    "reach", Term.ONE, _reached, "IF({count} > 0, 1D, 0D)", is_binary=True,
    measures=("Friends reached", "Worth reached"),
    endings=("", ", worth {} in all"),
)  # fmt: skip
MEAN = Objective(  # its Eq. 4
    "mean", Term.CHANCE, _mean_chance, "IF({count} > 0, {total} / {count}, 0D)", is_average=True,
    measures=("Mean chance, summed", "Weighted mean chance, summed"),
    endings=(", for a summed mean chance of {}", ", for a summed mean chance of {}"),
)  # fmt: skip
RETURNS = Objective(
    "returns", Term.HAZARD, _chance_of_any, "(-expm1(-{total}))", is_smooth=True,
    measures=("Friends expected back", "Worth expected back"),
    endings=("; {} are expected back", "; a worth of {} is expected back"),
)  # fmt: skip
BUILT_IN = (REACH, MEAN, RETURNS)
DEFAULT, FOR_CHANCES = REACH, RETURNS
OBJECTIVES = {objective.name: objective for objective in BUILT_IN}  # a program may add its own
