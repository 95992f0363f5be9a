"""Every option, once, with its default and its help."""

import math
from decimal import Decimal
from typing import Any, Literal, Self

from pydantic import (
    model_validator,
)

from nodecover.config.kinds import (
    Aim,
    Amount,
    Base,
    Budget,
    Count,
    Name,
    Names,
    Ratio,
    Seconds,
    Seed,
    Share,
    Source,
)
from nodecover.config.parsing import Options, option
from nodecover.config.quotas import Quotas
from nodecover.config.reading import Reading
from nodecover.objectives import DEFAULT, OBJECTIVES

SWAPS = 7  # that a child of `paper` makes, on average
DEFAULT_STORE = "nodecover-store"
MOST_INDIVIDUALS, MOST_REGIONS = 512, 2048


class Stopping(Options):
    """When a run ends. These may change when it is resumed."""

    generations: int | None = option(
        None, "The last generation; 0 is the start. Default: 6, or 150 for paper.", "I", ge=0
    )
    patience: int | None = option(
        None,
        "Stop after G generations without gain; 0 never. Default: 2, 1 from 2M links, 10 for paper.",
        "G", ge=0,
    )  # fmt: skip
    min_gain: Share = option(0.0001, "A generation that gains less counts as no gain.", "G")
    tolerance: Share = option(0.0001, "Stop once this near the upper bound.", "GAP")
    time_limit: Seconds | None = option(None, "Stop searching after this, e.g. 30m.", "TIME")


class Outputs(Options):
    out: Source = option(None, "Export the chosen users: .csv, .parquet or a table.", "TARGET")
    lists: Source = option(None, "Export the friend lists, likewise, or as .jsonl.", "TARGET")
    groups: Source = option(None, "Export the listed and the held-out friends' groups.", "TARGET")


class Room(Options):
    task_links: Count | None = option(
        None, "The most links that one task may hold. Default: from the memory.", "K",
        le=200_000_000,
    )  # fmt: skip


class Resuming(Outputs, Stopping, Room):
    pass


class Search(Room):
    budget: Budget | None = option(
        None,
        "How many active users to choose: a number, or a share such as 5%. With --spend, a cap.",
        "N|P%",
    )
    objective: Aim = option(
        DEFAULT.name,
        "What to maximise. Default: returns with probabilities, else reach.",
        "|".join(OBJECTIVES),
    )
    method: Literal["memetic", "paper", "greedy", "degree", "random"] = option(
        "memetic", "How to choose."
    )
    run_id: Name | None = option(None, "Names the run. An existing run is resumed.", "ID")
    seed: Seed = option(0, "The same seed gives the same answer.", "S")
    population: int | None = option(
        None, "Individuals. Default: 16, or 64 for paper.", "T", ge=2, le=MOST_INDIVIDUALS
    )
    crossover: Share = option(0.8, "The chance that a child has two parents.", "C")
    mutation: Share = option(
        0.01, "The chance that a child drops each gene; for paper at most 7 / N unless given.", "M"
    )
    selection_base: Base | None = option(
        None, "Subtracted from fitness in selection. Default: 0%, the worst; 50% for paper.", "F|P%"
    )
    refinements: int = option(2, "Children refined in each memetic generation.", "R", ge=0)
    effort: float = option(1.0, "Scales the local search's work.", "X", gt=0, le=1000)
    regions: Count | None = option(
        None, "Spread the search over so many tasks. Default: by the memory and the cores.", "R",
        le=MOST_REGIONS,
    )  # fmt: skip


class Rules(Options):
    include: Source = option(
        None, "Active users who must be chosen: a file, table or a,b,c.", "IDS"
    )
    exclude: Source = option(None, "Users to leave out, active or churned; likewise.", "IDS")
    cooldown: Names = option([], "Leave out whom these runs chose, listed or held out.", "RUNS")
    compare: Source = option(None, "A choice of active users to compare with; likewise.", "IDS")
    spend: Amount | None = option(None, "The most that the chosen users may cost in all.", "X")
    quota: Quotas | None = option(
        None, "How many of the chosen a segment has: counts or shares, either end left out.",
        "SEGMENT=MIN..MAX,...",
    )  # fmt: skip
    list_size: Count | None = option(None, "The most friends that one list has.", "L")
    max_invites: Count | None = option(None, "The most lists that one friend is on.", "K", le=10**9)
    holdout: Share = option(
        0.0, "Share of the planned friends kept as a control group.", "P%", lt=1
    )
    holdout_salt: str = option(
        "nodecover",
        "The same salt draws the same control group. Default: a new one for each run.",
        "TEXT",
    )
    model: Name | None = option(None, "Predict the probabilities with NAME or NAME@3.", "NAME")
    send_column: str | None = option(
        None, "In the users table: each active user's chance to send.", "COLUMN"
    )
    max_lag: int | None = option(
        None, "Accept input whose last activity is so many days old. Default: by --churn-days.",
        "DAYS", ge=0,
    )  # fmt: skip


class Weekly(Options):
    series: Name | None = option(
        None, "The run belongs to this series. Its day is --as-of, by default today.", "NAME",
        max_length=180,
    )  # fmt: skip
    cooldown_days: Count | None = option(
        None, "Leave out whom the series chose, listed or held out fewer than D days before.", "D"
    )
    max_drift: Ratio = option(
        0.3, "Stop if links or users differ by more from the series' last run.", "P%"
    )


class Settings(Reading, Rules, Weekly, Resuming, Search):
    """Everything that `run` takes."""

    @model_validator(mode="after")
    def _says_how_many(self) -> Self:
        if self.budget is None and self.spend is None:
            raise ValueError("--budget is required, unless --spend is given")
        if self.weighs_senders and self.users is None:
            raise ValueError("--send-column needs a users table: give --users")
        if self.cooldown_days and not self.series:
            raise ValueError("--cooldown-days goes by the runs of a series: give --series NAME")
        return self

    def unused(self) -> list[str]:
        has_a_day = self.series or self.holdout  # from which the lift counts
        said = Reading.unused(self.model_copy(update={"as_of": None}) if has_a_day else self)
        if self.max_drift != Weekly().max_drift and not self.series:
            said.append("--max-drift has no effect without --series.")
        return said

    def in_series(self) -> Self:
        """There a run is named by its day, and has a salt of its own, so that no draw repeats."""
        if not self.series:
            return self
        day = self.today
        named = {} if self.run_id else {"run_id": f"{self.series}-{day}", "as_of": day}
        ending = f"/{self.run_id or named['run_id']}"
        salt = self.holdout_salt.removesuffix(ending) + ending
        return self.model_copy(update=named | {"holdout_salt": salt})

    def users_to_choose(self, active: int) -> int:
        if not isinstance(self.budget, str):
            return self.budget or active
        return max(1, math.floor(Decimal(self.budget[:-1]) * active / 100))

    @property
    def weighs_senders(self) -> bool:
        return (self.send_column or "none").lower() != "none"

    @property
    def refined(self) -> int:
        """How many children of a generation are refined."""
        return min(self.refinements, (self.population or 1) - 1) if self.method == "memetic" else 0

    def with_defaults(self) -> Self:
        """Fill in what depends on the method or the day."""
        paper, evolves = self.method == "paper", self.method in ("paper", "memetic")
        defaults: dict[str, Any] = {
            "population": 64 if paper else 16,
            "generations": 150 if paper else 6,
            "as_of": self.today if self.churn_days or self.series else None,
        }
        filled = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return self.filled(**filled).model_copy(update={} if evolves else _SINGLE)

    def for_graph(self, links: int, budget: int, regions: int, task_links: int) -> Self:
        """Fill in what depends on the graph. On a large one luck evens out, so one generation tells."""
        patience = 10 if self.method == "paper" else 2 if links < 2_000_000 else 1
        defaults = {"patience": patience, "regions": regions, "task_links": task_links}
        filled = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        usual: dict[str, Any] = {}
        if self.method == "paper":  # more swaps than these undo what selection wins
            usual = {"mutation": min(self.mutation, SWAPS / budget), "selection_base": "50%"}
        elif self.method == "memetic" and regions > 1:  # a search takes all cores, and gains slowly
            usual = {"refinements": 1, "min_gain": 0.001}
        filled |= {name: usual[name] for name in usual.keys() - self.model_fields_set}
        return self.model_copy(update=filled)


_SINGLE = {"population": None, "generations": 0}  # such a method has one individual


class Generating(Options):
    links: Count = option(
        ..., "About how many links, or with --events-out events, such as 10M.", "K"
    )
    out: Source = option(None, "Where the links go: .csv, .parquet, a folder or a table.", "TARGET")
    users_out: Source = option(None, "Also write a simulated users table.", "TARGET")
    log_out: Source = option(None, "Also write a simulated campaign log.", "TARGET")
    events_out: Source = option(None, "Simulate a game, and write its activity log.", "TARGET")
    shape: Literal["rings", "circles"] = option("rings", "`circles` is shaped like the paper's.")
    degree: float | None = option(
        None, "Links per active user, on average. Default: 16, or 12 for circles.", "D",
        ge=1, le=1000,
    )  # fmt: skip
    skew: float | None = option(
        None, "Spread of the degrees; 0 makes them all alike. Default: 0.9, or 0.6 for circles.",
        "X", ge=0, le=2,
    )  # fmt: skip
    seed: Seed = option(0, "The same seed gives the same graph.", "S")

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.events_out is not None and (self.shape, self.degree, self.skew) != (
            "rings",
            None,
            None,
        ):
            raise ValueError(
                "The game of --events-out has its own shape: leave out --shape, --degree and --skew"
            )
        return self


class Forgetting(Options):
    encoding: str | None = option(None, "Of a file that is not UTF-8 or UTF-16.", "NAME")
    dry_run: bool = option(False, "Say what would be erased, and change nothing.")


class Pruning(Options):
    older_than: int | None = option(None, "Runs that ended D or more days ago.", "D", ge=0)
    keep_last: int | None = option(None, "Spare the latest K runs.", "K", ge=0)
    runs: Names = option([], "Only these runs.", "RUNS")
    bits_only: bool = option(False, "Drop only earlier generations' bits.")
    abandoned: bool = option(False, "Also unfinished runs started or extended over a week ago.")
    force: bool = option(False, "Also runs that their series' cool-down still needs.")
    dry_run: bool = option(False, "Say what would go, and change nothing.")

    @model_validator(mode="after")
    def _says_which(self) -> Self:
        if self.older_than is None and self.keep_last is None and not self.runs:
            raise ValueError("Say which runs to prune: --older-than, --keep-last or --runs")
        return self
