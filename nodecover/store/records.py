"""The record of a run. Every event in the store holds the whole record, as JSON."""

import datetime as dt
import secrets
import time
from collections.abc import Iterable
from typing import Any, Literal, Self, TypedDict

from pydantic import BaseModel

from nodecover.errors import InputError
from nodecover.genetic.gene_table.table import GraphFacts
from nodecover.input.report import InputReport
from nodecover.solver.limits import Limits

ERASED = "erased:"  # starts the random name that `forget` gives a user
ERASED_NAME = f"^{ERASED}[0-9a-f]{{16}}$"
OUR_ARM, OTHER_ARM = "nodecover", "versus"  # the values of `arm` under --versus


def new_run_key() -> str:
    """Return 32 hexadecimal digits, of which the first ten are the time."""
    return f"{int(time.time()):010x}{secrets.token_hex(11)}"


def key_age(run_key: str) -> dt.timedelta:
    return dt.timedelta(seconds=time.time() - int(run_key[:10], 16))


class Outcome(BaseModel):
    generation: int
    stop_reason: str
    fitness: float
    selected: int
    covered: int
    upper_bound: float | None
    gap: float | None
    baselines: dict[str, float]
    prefixes: dict[str, int]  # the fewest users, in rank order, who reach "80%" of the fitness
    idle: int  # chosen users who add nothing
    spent: float | None = None
    per_segment: dict[str, int] = {}  # the chosen users of each segment that has a quota
    compared_breaks: list[str] = []  # the limits that the list of `--compare` does not keep
    # With a holdout. `fitness` is then that of the plan, and `covered` counts those who are listed.
    held_out: int | None = None  # planned friends who are on no list
    refills: int | None = None  # listed friends who are in neither group
    listed_fitness: float | None = None  # of the lists as they go out
    predicted_lift: float | None = None  # by the probabilities, if there are any
    detectable_lift: float | None = None  # at 80% power
    holdout_needed: float | None = None  # the share that would detect `predicted_lift`, if any does
    all_held_out: int | None = None  # chosen users whose list the holdout has emptied


class HoldoutFigures(TypedDict, total=False):
    """The fields of `Outcome` that a run has only with a holdout."""

    held_out: int
    refills: int
    listed_fitness: float
    predicted_lift: float | None
    detectable_lift: float
    holdout_needed: float | None
    all_held_out: int


class InputDigest(BaseModel):
    """What a retry needs to tell that a log has only grown. See `pipeline/ingest/growth.py`."""

    events: dict[str, tuple[int, int]] = {}  # for each "log/day": their number and a checksum
    id_lists: dict[str, int] = {}  # for each option: a checksum of its ids


class Evidence(BaseModel):
    """What control groups had shown when a run chose. An estimate is a value and its 95% interval."""

    runs: int = 0  # the earlier runs of its series that were measured
    listed: int = 0  # their listed friends
    extra_returns: tuple[float, float, float] | None = None  # of those runs together
    left_out: dict[str, str] = {}  # why other runs were not measured, by run id
    effect: dict[str, dict[str, float]] | None = None  # the weights of `model/history/effect.py`
    model_lift: tuple[float, float, float] | None = None  # in the log of its uplift model


class OtherArmFacts(BaseModel):
    """The other arm of --versus. The record's graph, budget and outcome are those of our arm."""

    way: str  # last-seen, degree or table
    active: int  # the users who were drawn into it
    selected: int
    spent: float | None
    limits: Limits
    fingerprint: str  # of its plan


class Erasure(BaseModel):
    """The last time that users were erased from the run."""

    at: dt.datetime
    problems: list[str]  # that the audit found before
    batch: str = ""  # shared by the runs of one erasure, however often that was cut off
    seals: dict[str, str] = {}  # none while it is under way


class RunRecord(BaseModel):
    run_id: str
    run_key: str  # never used twice, unlike a pruned run's id
    format: int  # under which it made its first generation
    sequence: int  # of this event among those of the run id
    status: Literal["running", "finished", "pruned"]
    writer: str  # the process that wrote this event
    started_at: dt.datetime
    active_at: dt.datetime  # when it last started, resumed or finished
    settings: dict[str, Any]
    budget: int  # a count, at most the number of active users
    limits: Limits
    graph: GraphFacts
    input: InputReport
    # One second after the last activity that the run read. None for input without times, and in
    # a run from before version 0.5.
    input_end: dt.datetime | None = None
    input_digest: InputDigest | None = None  # of a run on a log, from version 0.5 on
    evidence: Evidence = Evidence()
    versus: OtherArmFacts | None = None
    key_salt: int  # under which no two text ids share a key
    seconds: dict[str, float] = {}
    first_kept: int = 0  # earlier generations' bits have been pruned
    outcome: Outcome | None = None
    erasure: Erasure | None = None
    warnings: list[str] = []  # see `progress.note`

    def noted(self, notes: Iterable[str]) -> Self:
        return self.model_copy(update={"warnings": [*dict.fromkeys([*self.warnings, *notes])]})

    @property
    def series(self) -> str | None:
        return self.settings.get("series")

    @property
    def day(self) -> dt.date:
        """The run's `--as-of`, or else the day on which it started."""
        as_of = self.settings.get("as_of")
        return dt.date.fromisoformat(as_of) if as_of else self.started_at.date()

    @property
    def is_weighted(self) -> bool:
        """Whether the users table gave each friend a worth."""
        has_worth = self.input.has_worth
        return self.graph.top_worth is not None if has_worth is None else has_worth

    @property
    def shown_lift(self) -> float | None:
        """The lift that the source of the probabilities has shown, if its interval is above zero."""
        evidence = self.evidence
        if self.input.probabilities == "series" and evidence.extra_returns:
            total, low, _ = evidence.extra_returns
            return total / evidence.listed if low > 0 else None
        if evidence.model_lift:
            lift, low, _ = evidence.model_lift
            return lift if low > 0 else None
        return None

    @property
    def spent(self) -> float | None:
        """What the chosen users of both arms cost, if the run had a --spend."""
        spent = self.result.spent
        if spent is None or self.versus is None:
            return spent
        return spent + (self.versus.spent or 0)

    @property
    def result_name(self) -> str:
        return f"{self.run_id}@{self.result.generation}"

    @property
    def result(self) -> Outcome:
        if self.outcome is None:
            raise InputError(f"The run {self.run_id} has no result yet. Resume it first.")
        return self.outcome
