"""A plan as its user sees it, and several plans as one table."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from nodecover.campaign import power
from nodecover.config.spelling import flags
from nodecover.output import plans as wording
from nodecover.output import summary
from nodecover.output.exports.records import records_of
from nodecover.output.results import Export, Target, exports
from nodecover.pipeline.backends.memory import InMemory

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Origin:
    """What a plan keeps of the call that made it."""

    words: Sequence[str]  # of the matching `run` command, without the budget and the spend
    check_targets: Callable[[Target | None, Target | None], None]
    write: Callable[[pa.Table, Export], None]

    def command(self, budget: int | str | None, spend: float | None) -> str:
        sizes = flags({"budget": budget, "spend": spend})
        return shlex.join(["nodecover", "run", *self.words[:1], *sizes, *self.words[1:]])


class Plan(wording.PlanFigures):
    """The figures are those of a run's `Result`. The tables are pandas DataFrames."""

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __init__(self, solved: InMemory, origin: Origin) -> None:
        record, settings = solved.record, solved.settings
        outcome = record.result
        detectable = None
        if settings.holdout:
            detectable = power.detectable(outcome.covered, settings.holdout, solved.comeback_rate())
        # Under a spend alone, the budget is the number of users whom the money buys.
        budget = outcome.selected if settings.budget is None else record.budget
        super().__init__(record, budget, settings.spend, detectable)
        self._solved = solved
        self._origin = origin
        self.fitness = outcome.fitness
        self.upper_bound = outcome.upper_bound
        self.gap = outcome.gap
        self.selected = outcome.selected
        self.covered = outcome.covered
        self.baselines = outcome.baselines
        self.spent = outcome.spent

    @cached_property
    def chosen(self) -> DataFrame:
        """`(active, rank, gain)`. Ids are integers if they came as an integer column, else text."""
        return self._solved.chosen_rows().to_pandas()

    @cached_property
    def lists(self) -> DataFrame:
        """`(active, churned, rank)`: each chosen user's list, with `probability` if it has one."""
        return self._solved.list_rows().to_pandas()

    @cached_property
    def curve(self) -> DataFrame:
        """`(users, fitness)` of the first so many chosen users, and under a spend their `spent`."""
        return self._solved.curve_rows().to_pandas()

    @property
    def command(self) -> str:
        """The `run` command that would make this campaign."""
        return self._origin.command(self._solved.settings.budget, self.spend)

    def export(self, out: Target | None = None, lists: Target | None = None) -> None:
        """Write `chosen` to `out` and `lists` to `lists`. Only a table or a URI needs Spark."""
        self._origin.check_targets(out, lists)
        for export in exports(out, lists, None):
            if export.rows == "chosen":
                rows = self._solved.chosen_rows()
            else:
                rows = self._solved.list_rows().select(["active", "churned", "rank"])
            if export.rows == "records":
                rows = records_of(rows, self._solved.settings.today)
            self._origin.write(rows, export)

    def to_dict(self) -> dict[str, Any]:
        """Return an item of what `--json` prints."""
        figures = {"selected", "spent", "fitness", "upper_bound", "gap", "covered", "baselines"}
        figures |= {"prefixes", "idle", "per_segment"}
        return {
            "objective": self.record.settings["objective"],
            "method": self.record.settings["method"],
            "budget": self.budget,
            "spend": self.spend,
            **self.record.result.model_dump(include=figures),
            "probabilities": self.record.input.probabilities,
            "detectable_lift": self.power.detectable_lift if self.power else None,
            "weeks_needed": self.power.weeks_needed if self.power else None,
            "warnings": self.record.warnings,
            "net": self.net,
            "best_budget": self.best_budget,
            "command": self.command,
        }

    def __str__(self) -> str:
        return str(Plans([self]))

    def __repr__(self) -> str:
        return f"<Plan: {summary.headline(self.record)}>"

    def _repr_html_(self) -> str:
        return Plans([self])._repr_html_()


class Plans(list[Plan]):
    """The plans for several budgets or spends, the smallest first."""

    @property
    def best(self) -> Plan:
        """The plan with the highest `net` or, without a `unit_value`, the last."""
        return self[wording.best_of(self)]

    @property
    def best_budget(self) -> int | None:
        return self[0].best_budget

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return what `--json` prints: each plan, with what it adds to the one before."""
        steps = wording.increments(self)
        return [plan.to_dict() | step for plan, step in zip(self, steps, strict=True)]

    @property
    def table(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(wording.table_rows(self))

    @property
    def command(self) -> str:
        """The `run` command for the budget that pays best, or else for the last plan."""
        best = self.best
        if best.best_budget and not best.record.limits.rules:
            return best._origin.command(best.best_budget, None)
        return best.command

    def put_in_money(self, unit_value: float, ask_cost: float) -> None:
        """Give each plan its `net`, and the budget at which asking more stops paying."""
        for plan in self:
            plan.net = unit_value * plan.fitness - ask_cost * plan.selected - (plan.spent or 0)
        if not self.best.record.limits.rules:
            best_budget = self[-1]._solved.paying_budget(unit_value, ask_cost)
        else:
            best_budget = self.best.selected if (self.best.net or 0) > 0 else 0
        for plan in self:
            plan.best_budget = best_budget

    def __str__(self) -> str:
        return wording.as_text(self, self.command)

    def _repr_html_(self) -> str:
        return wording.as_html(self, self.command, self[-1]._solved.gains)
