"""The options of `plan`: those of `run` that bear on the choice, and several budgets at once."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from nodecover.config.kinds import Amount, Budget, Ratio
from nodecover.config.options import Settings, with_options_of_run
from nodecover.config.parsing import Topic, option
from nodecover.config.reading import Reading

MOST_STEPS = 100
ID_LISTS = ("exclude", "include", "compare")
# A planner reads its input once, so it takes these options once.
INPUT_OPTIONS = (*Reading.model_fields, *Settings.names_where(lambda usage: usage.shapes_input))


def _several(given: Any) -> Sequence[object]:
    if isinstance(given, str):
        parts = [part.strip() for part in given.split(",")]
        if any(re.match(r"0\d", part) for part in parts[1:]):
            raise ValueError(
                "has commas, which here separate several values. Write 1000 or 1k for a thousand"
            )
        return parts
    if not (steps := list(given) if hasattr(given, "__iter__") else [given]):
        raise ValueError("should have at least one number")
    return steps


class _Steps(Reading):
    budget: Annotated[list[Budget], BeforeValidator(_several)] | None = option(
        None,
        "How many active users to choose. Give several, such as 50,100,5%, to compare them. With --spend it "
        "is an upper limit.",
        "N|P%,...",
    )
    spend: Annotated[list[Amount], BeforeValidator(_several)] | None = option(
        None,
        "The most that the chosen users may cost in all. Give several amounts to compare them.",
        "X,...",
        topic=Topic.RULES,
    )
    method: Literal["memetic", "greedy", "degree", "random"] = option(
        "memetic",
        "How to choose. Here `memetic` improves the choice of `greedy` by local search, with no "
        "generations.",
        topic=Topic.TUNING,
    )
    unit_value: Amount | None = option(
        None, "What one friend whom an invitation brings back is worth in money.", "V"
    )
    uplift: Ratio | None = option(
        None,
        "What inviting adds, as a share of the reunions that are expected anyway. --unit-value needs it "
        "on a log, until a series has measured it.",
        "P%",
    )
    ask_cost: float | None = option(
        None, "What it costs to ask one user, on top of any cost in the users table.", "C", ge=0
    )

    @model_validator(mode="after")
    def _fit_one_table(self) -> Self:
        if len(self.budget or ()) > 1 and len(self.spend or ()) > 1:
            raise ValueError("Give several of --budget or several of --spend, not of both")
        if (steps := max(len(self.budget or ()), len(self.spend or ()))) > MOST_STEPS:
            raise ValueError(
                f"Each of the {steps:,} values would be solved on its own. Give at most "
                f"{MOST_STEPS}, or only the largest: --out then has what each further user adds"
            )
        if self.ask_cost is not None and self.unit_value is None:
            raise ValueError("--ask-cost needs --unit-value: what one unit of fitness is worth")
        if self.uplift is not None and self.unit_value is None:
            raise ValueError("--uplift needs --unit-value: what one extra return is worth")
        return self


if TYPE_CHECKING:
    Planning = _Steps
else:
    Planning = with_options_of_run("plan", _Steps)
