"""The options as typed keywords, for editors and type checkers.

Each also takes the text that its flag takes, and None means "not given". `make docs` writes this
file from the models in `config`, so do not edit it. docs/options.md describes the options.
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
    match_column: Column
    adjacency: bool | None
    header: bool | None
    delimiter: str | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    date_order: Literal["dmy", "mdy"] | None
    skip_bad_rows: bool | None
    where: Conditions
    event: Conditions
    ignore_column: Names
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
    look_back: Count
    complete_log: bool | None
    window_days: Count


class OutputKeywords(TypedDict, total=False):
    out: Target
    lists: Target
    groups: Target


class ExportKeywords(OutputKeywords, total=False):
    exclude: Any


class ResumeKeywords(OutputKeywords, total=False):
    task_links: Count
    generations: Count
    patience: Count
    min_gain: Number
    tolerance: Number
    time_limit: Number | dt.timedelta


class RunKeywords(ReadingKeywords, total=False):
    task_links: Count
    budget: Count
    objective: str | None
    method: Literal["memetic", "paper", "greedy", "degree", "random"] | None
    run_id: str | None
    seed: Count
    population: Count
    crossover: Number
    mutation: Number
    selection_base: Number
    refinements: Count
    effort: Number
    regions: Count
    generations: Count
    patience: Count
    min_gain: Number
    tolerance: Number
    time_limit: Number | dt.timedelta
    out: Target
    lists: Target
    groups: Target
    series: str | None
    cooldown_days: Count
    no_learn: bool | None
    max_drift: Number
    include: Any
    exclude: Any
    cooldown: Names
    compare: Any
    spend: Number
    quota: Conditions
    list_size: Count
    max_invites: Count
    holdout: Number
    holdout_salt: str | None
    versus: Any
    model: str | None
    send_column: Column
    max_lag: Count


class OnePlanKeywords(ReadingKeywords, total=False):
    budget: Count
    spend: Number
    method: Literal["memetic", "greedy", "degree", "random"] | None
    unit_value: Number
    uplift: Number
    ask_cost: Number
    objective: str | None
    seed: Count
    refinements: Count
    effort: Number
    tolerance: Number
    time_limit: Number | dt.timedelta
    out: Target
    lists: Target
    series: str | None
    cooldown_days: Count
    no_learn: bool | None
    max_drift: Number
    include: Any
    exclude: Any
    cooldown: Names
    compare: Any
    quota: Conditions
    list_size: Count
    max_invites: Count
    holdout: Number
    model: str | None
    send_column: Column
    max_lag: Count


class PlanKeywords(ReadingKeywords, total=False):
    budget: Count | Iterable[Count]
    spend: Number | Iterable[Number]
    method: Literal["memetic", "greedy", "degree", "random"] | None
    unit_value: Number
    uplift: Number
    ask_cost: Number
    objective: str | None
    seed: Count
    refinements: Count
    effort: Number
    tolerance: Number
    time_limit: Number | dt.timedelta
    out: Target
    lists: Target
    series: str | None
    cooldown_days: Count
    no_learn: bool | None
    max_drift: Number
    include: Any
    exclude: Any
    cooldown: Names
    compare: Any
    quota: Conditions
    list_size: Count
    max_invites: Count
    holdout: Number
    model: str | None
    send_column: Column
    max_lag: Count


class BacktestKeywords(ReadingKeywords, total=False):
    days: Count
    method: Literal["memetic", "greedy", "degree", "random"] | None
    budget: Count
    seed: Count
    refinements: Count
    effort: Number
    tolerance: Number
    time_limit: Number | dt.timedelta
    include: Any
    exclude: Any
    spend: Number
    quota: Conditions
    list_size: Count
    max_invites: Count
    holdout: Number
    send_column: Column


class TrainKeywords(ReadingKeywords, total=False):
    label: Names
    model: str | None
    control: str | None
    links: Any
    features: Names
    drop: Names
    rounds: Count
    workers: Count
    sample_rows: Count
    seed: Count


class ScoreKeywords(ReadingKeywords, total=False):
    model: str | None
    out: Target


class ReturnKeywords(TypedDict, total=False):
    active_column: Column
    churned_column: Column
    time_column: Column
    match_column: Column
    header: bool | None
    delimiter: str | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    date_order: Literal["dmy", "mdy"] | None
    skip_bad_rows: bool | None
    where: Conditions
    event: Conditions
    ignore_column: Names
    window_days: Count
    as_of: dt.date | str | None
    sent: Names
    complete_log: bool | None
    user_column: Column
    sends: Any
    sends_columns: Names
    sends_where: Conditions


class LiftKeywords(ReturnKeywords, total=False):
    series: str | None
    value_column: Column
    users: Any
    by: Column


class ForgetKeywords(TypedDict, total=False):
    encoding: str | None
    dry_run: bool | None


class PruneKeywords(TypedDict, total=False):
    older_than: Count
    keep_last: Count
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
    seed: Count
