"""A plan as its user sees it, and several as one table."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from nodecover.api.planning import tables, wording
from nodecover.api.planning.network import Network
from nodecover.api.planning.solving import Solution
from nodecover.config import Settings

if TYPE_CHECKING:
    from pandas import DataFrame


class Plan:
    """The figures are those of a run's `Result`. The tables are pandas."""

    def __init__(
        self, network: Network, solution: Solution, settings: Settings, command: Command
    ) -> None:
        self._network, self._solution, self._settings = network, solution, settings
        self._command, self.record = command, solution.record
        outcome = self.record.result
        self.fitness, self.upper_bound, self.gap = outcome.fitness, outcome.upper_bound, outcome.gap
        self.selected, self.covered, self.baselines = (
            outcome.selected,
            outcome.covered,
            outcome.baselines,
        )
        self.spend, self.spent = settings.spend, outcome.spent
        # Under a spend alone there is no cap to tell, so it is the users whom the money buys.
        self.budget = self.selected if settings.budget is None else self.record.budget
        self.net: float | None = None  # with `unit_value`: the fitness in money, less all costs
        self.best_budget: int | None = None  # and the users at which asking more stops paying

    @cached_property
    def chosen(self) -> DataFrame:
        """`(active, rank, gain)`. Ids are integers if they came as an integer column, else text."""
        return tables.chosen_rows(self._network, self._solution).to_pandas()

    @cached_property
    def lists(self) -> DataFrame:
        """`(active, churned, rank)`: each chosen user's page."""
        return tables.list_rows(self._network, self._solution).to_pandas()

    @cached_property
    def curve(self) -> DataFrame:
        """`(users, fitness)` of the first so many chosen users, and under a spend their `spent`."""
        return tables.curve_rows(self._network, self._solution).to_pandas()

    @property
    def command(self) -> str:
        """The `run` that would make this campaign."""
        return self._command.text(self._settings.budget, self.spend)

    def export(self, out: Any = None, lists: Any = None) -> None:
        """Write `chosen` to `out` and `lists` to `lists`. Only a table or a URI needs Spark."""
        self._command.check_targets(out, lists)
        for target, rows in ((out, tables.chosen_rows), (lists, tables.list_rows)):
            if target is not None:
                self._command.write(rows(self._network, self._solution), target)

    def to_dict(self) -> dict[str, Any]:
        """An item of what `--json` prints."""
        figures = {
            "budget",
            "spend",
            "selected",
            "spent",
            "fitness",
            "upper_bound",
            "gap",
            "covered",
        }
        return {
            **{name: self.record.settings[name] for name in ("objective", "method")},
            **{name: value for name, value in vars(self).items() if name in figures},
            **self.record.result.model_dump(
                include={"baselines", "prefixes", "idle", "per_segment"}
            ),
            "probabilities": self.record.input.probabilities,
            "warnings": self.record.warnings,
            "net": self.net,
            "best_budget": self.best_budget,
            "command": self.command,
        }

    def __str__(self) -> str:
        return str(Plans([self]))

    def __repr__(self) -> str:
        return f"<Plan: {wording.headline(self)}>"

    def _repr_html_(self) -> str:
        return Plans([self])._repr_html_()


class Plans(list[Plan]):
    """The plans for several budgets or spends, the smallest first."""

    @property
    def best(self) -> Plan:
        """The one with the highest `net` or, without a `unit_value`, the last."""
        return self[-1] if self[0].net is None else max(self, key=lambda plan: plan.net or 0)

    @property
    def best_budget(self) -> int | None:
        return self[0].best_budget

    def to_dicts(self) -> list[dict[str, Any]]:
        """What `--json` prints: each plan, with what it adds to the one before."""
        items, fitness, users = [], 0.0, 0
        for plan in self:
            added, more = plan.fitness - fitness, plan.selected - users
            step = {"added": added, "added_per_user": added / more if more > 0 else None}
            items.append(plan.to_dict() | step)
            fitness, users = plan.fitness, plan.selected
        return items

    @property
    def table(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(wording.steps(self.to_dicts()))

    @property
    def command(self) -> str:
        """The `run` for the budget that pays best, or else for the last."""
        best = self.best
        if best.best_budget and not best.record.limits.rules:
            return best._command.text(best.best_budget, None)
        return best.command

    def __str__(self) -> str:
        return wording.as_text(self)

    def _repr_html_(self) -> str:
        return wording.as_html(self, self[-1]._solution.gains)


@dataclass(frozen=True)
class Command:
    """What a plan keeps of the call that made it."""

    words: Sequence[str]  # of `run`, without the budget and the spend
    check_targets: Callable[..., None]
    write: Callable[[Any, Any], None]

    def text(self, budget: int | str | None, spend: float | None) -> str:
        sizes = wording.flags({"budget": budget, "spend": spend})
        return shlex.join(["nodecover", "run", *self.words[:1], *sizes, *self.words[1:]])
