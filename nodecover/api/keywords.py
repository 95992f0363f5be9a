"""The options as typed keywords, for editors and type checkers. docs/options.md describes them.

Each also takes the text that its flag takes, and None means "not given".
"""

import datetime as dt
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

Target = str | os.PathLike[str] | None
Column = str | int | None
Count = int | str | None  # also "20M"
Number = float | str | None  # also "5%"
Names = str | Sequence[str] | None
Conditions = str | Sequence[str] | Mapping[str, Any] | None


class ReadingKeywords(TypedDict, total=False):
    active_column: Column
    churned_column: Column
    probability_column: Column
    time_column: Column
    adjacency: bool | None
    header: bool | None
    delimiter: str | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    date_order: Literal["dmy", "mdy"] | None
    skip_bad_rows: bool | None
    where: Conditions
    users: Any
    users_where: Conditions
    directed: bool | None
    user_column: Column
    status_column: Column
    last_seen_column: Column
    worth_column: Column
    segment_column: Column
    cost_column: Column
    churn_days: Count
    as_of: dt.date | str | None
    activity: Any
    window_days: Count


class OutputKeywords(TypedDict, total=False):
    out: Target
    lists: Target
    groups: Target


class ResumeKeywords(OutputKeywords, total=False):
    generations: int | None
    patience: int | None
    min_gain: Number
    tolerance: Number
    time_limit: float | str | dt.timedelta | None
    task_links: Count


class ChoiceKeywords(ReadingKeywords, total=False):
    """What `run` and `plan` share."""

    objective: str | None  # reach, mean or returns
    seed: int | None
    refinements: int | None
    effort: float | None
    include: Any
    exclude: Any
    cooldown: Names
    compare: Any
    quota: str | Sequence[str] | Mapping[str, Any] | None
    list_size: Count
    max_invites: Count
    model: str | None
    send_column: Column
    series: str | None
    cooldown_days: Count
    max_drift: Number
    max_lag: int | str | None


class PlanKeywords(ChoiceKeywords, total=False):
    out: Target
    lists: Target
    budget: Count | Iterable[int | str]
    spend: Number | Iterable[float | str]
    method: Literal["memetic", "greedy", "degree", "random"] | None
    tolerance: Number
    time_limit: float | str | dt.timedelta | None
    unit_value: Number
    ask_cost: Number


class BacktestKeywords(ReadingKeywords, total=False):
    days: Count
    budget: Count
    spend: Number
    method: Literal["memetic", "greedy", "degree", "random"] | None
    quota: str | Sequence[str] | Mapping[str, Any] | None
    list_size: Count
    max_invites: Count
    include: Any
    exclude: Any
    send_column: Column
    seed: int | None
    refinements: int | None
    effort: Number
    tolerance: Number
    time_limit: float | str | dt.timedelta | None


class RunKeywords(ChoiceKeywords, ResumeKeywords, total=False):
    budget: Count
    method: Literal["memetic", "paper", "greedy", "degree", "random"] | None
    run_id: str | None
    population: int | None
    regions: Count
    crossover: Number
    mutation: Number
    selection_base: float | str | None
    spend: Number
    holdout: Number
    holdout_salt: str | None


class ForgetKeywords(TypedDict, total=False):
    encoding: str | None
    dry_run: bool | None


class PruneKeywords(TypedDict, total=False):
    older_than: int | None
    keep_last: int | None
    runs: Names
    bits_only: bool | None
    abandoned: bool | None
    force: bool | None
    dry_run: bool | None


class GenerateKeywords(TypedDict, total=False):
    out: Target
    users_out: Target
    log_out: Target
    events_out: Target
    shape: Literal["rings", "circles"] | None
    degree: Number
    skew: Number
    seed: int | None
