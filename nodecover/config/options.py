"""The options of `run`, and those of the commands that generate, erase and prune."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import create_model, model_validator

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
from nodecover.config.parsing import Options, Topic, option, word_for
from nodecover.config.quotas import Quotas
from nodecover.config.reading import Reading
from nodecover.objectives import DEFAULT, OBJECTIVES

PAPER_SWAPS = 7  # the users that a child of `paper` exchanges, on average
LARGE_GRAPH = 50_000_000  # links
LARGE_GRAPH_GAIN = 0.003  # the next generation would take minutes, for a sixth of that
ASK_FOR_GENERATIONS = {"generations", "patience", "min_gain"}
LOG_DEFAULTS = {"list_size": 5, "holdout": 0.2}
# Probabilities from a log are off by several percent, so a search for the last two would gain nothing.
LEARNED_DEFAULTS = {"effort": 0.1, "tolerance": 0.02}
VERSUS_WAYS = ("last-seen", "degree")
DEFAULT_STORE = "nodecover-store"
MOST_INDIVIDUALS = 512
MOST_REGIONS = 2048


class Stopping(Options):
    """When a run ends. These may change when it is resumed."""

    generations: int | None = option(
        None,
        "Stop after this generation of the genetic search; 0 is the start. Default: 6, or 150 for `paper`.",
        "I",
        ge=0,
        topic=Topic.STOPPING,
    )
    patience: int | None = option(
        None,
        "Stop after G generations without a gain; 0 turns this off. Default: 2, or 1 from two million "
        "links, or 10 for `paper`.",
        "G",
        ge=0,
        topic=Topic.STOPPING,
    )
    min_gain: Share = option(
        0.0001,
        "A generation that improves the result by less than this share counts as no gain. Default: 0.0001. "
        "For `memetic` it is 0.001 in several regions, and 0.003 from 50 million links on.",
        "G",
        topic=Topic.STOPPING,
    )
    tolerance: Share = option(
        0.0001,
        "Stop once the result is proven to be within this share of the best possible. Default: 0.0001. "
        "For `returns` it is 0.02 on probabilities that are learned from a log, and otherwise 0.003 from "
        "50 million links on, unless you give --generations, --patience or --min-gain.",
        "GAP",
        topic=Topic.STOPPING,
        also=["plan", "backtest"],
    )
    time_limit: Seconds | None = option(
        None,
        "Stop searching after this time, such as 30m, and keep the best choice so far.",
        "TIME",
        topic=Topic.STOPPING,
        also=["plan", "backtest"],
    )


class Outputs(Options):
    out: Source = option(
        None,
        "Write the chosen users to a .csv or .parquet file, a Delta folder or a table.",
        "TARGET",
        also=["plan"],
    )
    lists: Source = option(
        None,
        "Write each chosen user's list of friends to a file or table. A .jsonl file gets one record per "
        "user.",
        "TARGET",
        also=["plan"],
    )
    groups: Source = option(
        None,
        "Write each friend's group, `listed` or `holdout`, to a file or table.",
        "TARGET",
        topic=Topic.CONTROL_GROUP,
    )


class Exporting(Outputs):
    exclude: Source = option(
        None,
        "Leave these users off the lists and out of the chosen, such as those who have come back or "
        "opted out since the run. The groups stay as they were drawn.",
        "IDS",
    )


class TaskSize(Options):
    task_links: Count | None = option(
        None,
        "The most links that one Spark task may hold. Default: what fits in a worker's memory.",
        "K",
        le=200_000_000,
        topic=Topic.TUNING,
    )


class Resuming(Outputs, Stopping, TaskSize):
    pass


class Search(TaskSize):
    budget: Budget | None = option(
        None,
        "How many active users to choose: a number, or a share such as 5%. Required, unless --spend is "
        "given; then it is an upper limit.",
        "N|P%",
        also=["backtest"],
    )
    objective: Aim = option(
        DEFAULT.name,
        "What to maximise: the friends reached (`reach`), the friends expected back (`returns`), or the sum "
        "of each friend's mean probability (`mean`). Its value is called the fitness. Default: `returns` "
        "with probabilities, a model or an activity log, otherwise `reach`.",
        "|".join(OBJECTIVES),
        topic=Topic.OBJECTIVE,
        also=["plan"],
    )
    method: Literal["memetic", "paper", "greedy", "degree", "random"] = option(
        "memetic",
        "How to choose. `memetic` is a genetic algorithm with local search, and `paper` is the one that Liu "
        "published. `greedy` keeps adding the user who adds most, and `degree` takes those with the most "
        "friends.",
        topic=Topic.TUNING,
    )
    run_id: Name | None = option(
        None, "A name for the run. If a run of that name exists, it is resumed.", "ID"
    )
    seed: Seed = option(
        0,
        "The random seed. The same seed gives the same result.",
        "S",
        topic=Topic.TUNING,
        also=["plan", "backtest"],
    )
    population: int | None = option(
        None,
        "How many candidate choices each generation has. Default: 16, or 64 for `paper`.",
        "T",
        ge=2,
        le=MOST_INDIVIDUALS,
        topic=Topic.TUNING,
    )
    crossover: Share = option(
        0.8, "The probability that a new candidate mixes two parents.", "C", topic=Topic.TUNING
    )
    mutation: Share = option(
        0.01,
        "The probability that a new candidate drops each of its users. Default: 0.01, or for `paper` 7 / "
        "budget if that is less.",
        "M",
        topic=Topic.TUNING,
    )
    selection_base: Base | None = option(
        None,
        "What is subtracted from each fitness before parents are drawn: a number, or a percentile of the "
        "population. Default: 0% (the worst candidate), or 50% for `paper`.",
        "F|P%",
        topic=Topic.TUNING,
    )
    refinements: int = option(
        2,
        "How many candidates `memetic` improves by local search in each generation. Default: 2, or 1 in "
        "several regions.",
        "R",
        ge=0,
        topic=Topic.TUNING,
        also=["plan", "backtest"],
    )
    effort: float = option(
        1.0,
        "Multiplies the work of each local search. Below 1, the bound gets fewer steps too. "
        "Default: 1, or 0.1 for `returns` on probabilities that are learned from a log.",
        "X",
        gt=0,
        le=1000,
        topic=Topic.TUNING,
        also=["plan", "backtest"],
    )
    regions: Count | None = option(
        None,
        "The most regions to use. A region is a part of the graph that one Spark task solves. A small graph "
        "gets fewer than asked. Default: one, unless the workers' memory needs more.",
        "R",
        le=MOST_REGIONS,
        topic=Topic.TUNING,
    )


class Rules(Options):
    include: Source = option(
        None,
        "Always choose these active users. IDS is a file, a table or a list like a,b,c.",
        "IDS",
        topic=Topic.RULES,
        also=["plan", "backtest"],
    )
    exclude: Source = option(
        None,
        "Neither choose nor list these users. IDS is a file, a table or a list like a,b,c.",
        "IDS",
        topic=Topic.RULES,
        also=["plan", "backtest"],
    )
    cooldown: Names = option(
        [],
        "Leave out the users whom these earlier runs chose, listed or held out.",
        "RUNS",
        topic=Topic.RULES,
        also=["plan"],
        shapes_input=True,
    )
    compare: Source = option(
        None,
        "Also score these active users, such as your current choice, for comparison.",
        "IDS",
        topic=Topic.OBJECTIVE,
        also=["plan"],
    )
    spend: Amount | None = option(
        None,
        "The most that the chosen users may cost in all. Costs come from the users table.",
        "X",
        topic=Topic.RULES,
        also=["backtest"],
    )
    quota: Quotas | None = option(
        None,
        "The fewest and the most users to choose from a segment, such as whale=..15,new=20%..30%.",
        "SEGMENT=MIN..MAX,...",
        topic=Topic.RULES,
        also=["plan", "backtest"],
    )
    list_size: Annotated[Count | None, word_for("all", None)] = option(
        None,
        "Put at most L friends on each chosen user's list. Default: 5 with an activity log, otherwise all.",
        "L|all",
        topic=Topic.RULES,
        also=["plan", "backtest"],
    )
    max_invites: Count | None = option(
        None,
        "Put each friend on at most K lists.",
        "K",
        le=10**9,
        topic=Topic.RULES,
        also=["plan", "backtest"],
    )
    holdout: Annotated[Share, word_for("none", 0.0)] = option(
        0.0,
        "Keep this share of the friends off all lists, as a control group for `lift`. Default: 20% with "
        "an activity log or --versus, otherwise none. A plan draws nobody, and says what it could detect.",
        "P%|none",
        lt=1,
        topic=Topic.CONTROL_GROUP,
        also=["plan", "backtest"],
    )
    holdout_salt: str = option(
        "nodecover",
        "A seed for the control group: the same text holds out the same users. Default: a new one "
        "for each run.",
        "TEXT",
        topic=Topic.CONTROL_GROUP,
    )
    versus: Source = option(
        None,
        "Test nodecover against another way to choose, in two random arms with half of the budget each: "
        "`last-seen`, `degree`, or a file or table with your own ranked lists. `lift` compares the arms.",
        "last-seen|degree|TABLE",
        topic=Topic.CONTROL_GROUP,
    )
    model: Name | None = option(
        None,
        "Predict the probabilities with a model from `train`: NAME, or NAME@3 for a version.",
        "NAME",
        topic=Topic.OBJECTIVE,
        also=["plan"],
        shapes_input=True,
    )
    send_column: str | None = option(
        None,
        "The column with each active user's probability of sending any invitation.",
        "COLUMN",
        topic=Topic.USERS,
        also=["plan", "backtest"],
        shapes_input=True,
    )
    max_lag: int | None = option(
        None,
        "Stop if the input's last activity is more than this many days old. Default: a quarter of "
        "--churn-days, and at least 1.",
        "DAYS",
        ge=0,
        topic=Topic.LOGS,
        also=["plan"],
        shapes_input=True,
        is_guard=True,
    )


class Weekly(Options):
    series: Name | None = option(
        None,
        "Add the run to this series: a campaign that is repeated under one name. The run's day is --as-of.",
        "NAME",
        max_length=180,
        topic=Topic.SERIES,
        also=["plan"],
        shapes_input=True,
    )
    cooldown_days: Count | None = option(
        None,
        "Leave out the users whom the series chose, listed or held out fewer than D days before.",
        "D",
        topic=Topic.SERIES,
        also=["plan"],
        shapes_input=True,
    )
    no_learn: bool = option(
        False,
        "Choose by the log's own probabilities, and not by what the series' control groups have taught. "
        "The earlier runs are still measured.",
        topic=Topic.SERIES,
        also=["plan"],
        shapes_input=True,
    )
    max_drift: Ratio = option(
        0.3,
        "Stop if the number of links or users has changed by more than this since the series' last run. "
        "Default: a fall of 30%, unless there is an activity log, whose daily counts are checked instead.",
        "P%",
        topic=Topic.SERIES,
        also=["plan"],
        shapes_input=True,
        is_guard=True,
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
            raise ValueError(
                "--cooldown-days needs a series, whose earlier runs it looks at: give --series NAME"
            )
        if self.versus_way and "holdout" in self.model_fields_set and not self.holdout:
            raise ValueError("--versus needs a control group in both arms: give --holdout 20%")
        if self.versus_way and self.compare is not None:
            raise ValueError(
                "Give --versus or --compare, not both: each arm has only half the users"
            )
        return self

    @classmethod
    def of_parsed(cls, values: Mapping[str, object]) -> Self:
        """Parse values that another model has parsed, in which a list size of None stands for all."""
        if "list_size" in values and values["list_size"] is None:
            values = {**values, "list_size": "all"}
        return cls.parse(values)

    def unused(self) -> list[str]:
        if self.series or self.holdout:  # --as-of is then the day from which the lift counts
            warnings = Reading.unused(self.model_copy(update={"as_of": None}))
        else:
            warnings = Reading.unused(self)
        if self.max_drift != Weekly().max_drift and not self.series:
            warnings.append("--max-drift has no effect without --series.")
        if self.no_learn and not self.series:
            warnings.append("--no-learn has no effect without --series.")
        return warnings

    def in_series(self) -> Self:
        """Name a run of a series after its day, and give it its own salt so that no draw repeats."""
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
    def versus_way(self) -> str | None:
        """How the other arm is chosen: one of `VERSUS_WAYS`, or else `table`."""
        if self.versus is None:
            return None
        is_named = isinstance(self.versus, str) and self.versus in VERSUS_WAYS
        return self.versus if is_named else "table"

    @property
    def sources(self) -> list[object]:
        sources = super().sources
        return [*sources, self.versus] if self.versus_way == "table" else sources

    @property
    def traits(self) -> list[str]:
        """The columns of the active users that the rules need."""
        traits = []
        if self.spend is not None:
            traits.append("cost")
        if self.quota:
            traits.append("segment")
        return traits

    @property
    def weighs_senders(self) -> bool:
        return (self.send_column or "none").lower() != "none"

    @property
    def refined(self) -> int:
        """The number of children in a generation that local search improves."""
        return min(self.refinements, (self.population or 1) - 1) if self.method == "memetic" else 0

    def with_defaults(self) -> Self:
        """Fill in what depends on the method or the day."""
        paper = self.method == "paper"
        defaults: dict[str, Any] = {
            "population": 64 if paper else 16,
            "generations": 150 if paper else 6,
            "as_of": self.today if self.churn_days or self.series else None,
        }
        filled = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        if self.versus_way and not self.holdout:
            filled["holdout"] = LOG_DEFAULTS["holdout"]
        settings = self.filled(**filled)
        if self.method in ("paper", "memetic"):
            return settings
        return settings.model_copy(update={"population": None, "generations": 0})

    def for_log(self) -> Self:
        """Fill in the defaults for an activity log: short lists and a control group."""
        unset = LOG_DEFAULTS.keys() - self.model_fields_set
        return self.filled(**{name: LOG_DEFAULTS[name] for name in unset})

    def for_learned_probabilities(self) -> Self:
        """Fill in the defaults of a shorter search."""
        unset = LEARNED_DEFAULTS.keys() - self.model_fields_set
        if self.model_fields_set & ASK_FOR_GENERATIONS:
            unset.discard("tolerance")
        return self.filled(**{name: LEARNED_DEFAULTS[name] for name in unset})

    def for_graph(self, links: int, budget: int, regions: int, task_links: int) -> Self:
        """Fill in what depends on the graph. On a large one luck evens out, so one generation tells."""
        patience = 10 if self.method == "paper" else 2 if links < 2_000_000 else 1
        defaults = {"patience": patience, "task_links": task_links}
        filled = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        usual: dict[str, Any] = {}
        if self.method == "paper":  # more swaps than these undo what selection wins
            usual = {"mutation": min(self.mutation, PAPER_SWAPS / budget), "selection_base": "50%"}
        elif self.method == "memetic" and regions > 1:  # a search takes all cores, and gains slowly
            usual = {"refinements": 1, "min_gain": 0.001}
        if self.method == "memetic" and links >= LARGE_GRAPH:
            usual["min_gain"] = LARGE_GRAPH_GAIN
            asks_for_generations = self.model_fields_set & ASK_FOR_GENERATIONS
            if OBJECTIVES[self.objective].is_smooth and not asks_for_generations:
                # So near, a search finds next to nothing.
                usual["tolerance"] = max(self.tolerance, LARGE_GRAPH_GAIN)
        filled |= {name: usual[name] for name in usual.keys() - self.model_fields_set}
        return self.model_copy(update=filled | {"regions": regions})


def with_options_of_run(command: str, own: type[Options]) -> type[Options]:
    """Return the model `own`, extended by the options of `run` that `command` takes too."""
    fields = Settings.model_fields
    names = Settings.names_where(lambda usage: command in usage.also)
    shared: dict[str, Any] = {name: (fields[name].annotation, fields[name]) for name in names}
    return create_model(command.capitalize(), __base__=own, **shared)


class Generating(Options):
    links: Count = option(
        ..., "About how many links to make, such as 10M. With --events-out, how many events.", "K"
    )
    out: Source = option(
        None, "Write the links to a .csv or .parquet file, a Delta folder or a table.", "TARGET"
    )
    users_out: Source = option(None, "Also write a simulated users table.", "TARGET")
    log_out: Source = option(None, "Also write a simulated campaign log, for `train`.", "TARGET")
    events_out: Source = option(None, "Simulate a game, and write its activity log.", "TARGET")
    shape: Literal["rings", "circles"] = option(
        "rings", "The graph's structure. `circles` resembles the graph in Liu's paper."
    )
    degree: float | None = option(
        None,
        "The mean number of links per active user. Default: 16, or 12 for `circles`.",
        "D",
        ge=1,
        le=1000,
    )
    skew: float | None = option(
        None,
        "How much that number varies; with 0 all users are alike. Default: 0.9, or 0.6 for `circles`.",
        "X",
        ge=0,
        le=2,
    )
    seed: Seed = option(
        0, "The random seed. The same seed gives the same result.", "S", topic=Topic.TUNING
    )

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        has_shape = self.shape != "rings" or self.degree is not None or self.skew is not None
        if self.events_out is not None and has_shape:
            raise ValueError(
                "The game of --events-out has its own shape: leave out --shape, --degree and --skew"
            )
        return self


class Forgetting(Options):
    encoding: str | None = option(
        None,
        "The encoding of text files that have no byte order mark. Default: UTF-8.",
        "NAME",
        topic=Topic.TEXT_FILES,
    )
    dry_run: bool = option(False, "Say what would be erased, and change nothing.")


class Pruning(Options):
    older_than: int | None = option(None, "Drop the runs that ended D or more days ago.", "D", ge=0)
    keep_last: int | None = option(None, "Keep the latest K runs.", "K", ge=0)
    runs: Names = option([], "Drop only these runs.", "RUNS")
    bits_only: bool = option(
        False,
        "Keep the runs and their results, and drop only the candidates of earlier generations.",
    )
    abandoned: bool = option(
        False, "Also drop unfinished runs that were started or extended over a week ago."
    )
    force: bool = option(False, "Also drop runs that their series still needs for --cooldown-days.")
    dry_run: bool = option(False, "Say what would be dropped, and change nothing.")

    @model_validator(mode="after")
    def _says_which(self) -> Self:
        if self.older_than is None and self.keep_last is None and not self.runs:
            raise ValueError("Say which runs to prune: --older-than, --keep-last or --runs")
        return self
