"""What the store says about a run. Every event holds the whole record, as JSON."""

import datetime as dt
import secrets
import time
from typing import Any, Literal

from pydantic import BaseModel

from nodecover.errors import InputError
from nodecover.genes.table import GraphFacts
from nodecover.inputs.links import InputReport


def new_run_key() -> str:
    """32 hexadecimal digits, of which the first ten are the time."""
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


class RunRecord(BaseModel):
    run_id: str
    run_key: str  # never used twice, unlike a pruned run's id
    sequence: int  # of this event among those of the run id
    status: Literal["running", "finished", "pruned"]
    writer: str  # the process that wrote this event
    started_at: dt.datetime
    active_at: dt.datetime  # when it last started, resumed or finished
    settings: dict[str, Any]
    budget: int  # a count, at most the number of active users
    graph: GraphFacts
    input: InputReport
    key_salt: int  # under which no two text ids share a key
    seconds: dict[str, float] = {}
    first_kept: int = 0  # earlier generations' bits have been pruned
    outcome: Outcome | None = None

    @property
    def result(self) -> Outcome:
        if self.outcome is None:
            raise InputError(f"The run {self.run_id} has no result yet. Resume it first.")
        return self.outcome
