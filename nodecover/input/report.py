"""The report on a run's input, which is stored with the run."""

import datetime as dt

from pydantic import BaseModel

UNINVITED = ("history", "formula")  # these probabilities are of meeting again with no invitation


class InputReport(BaseModel):
    """What was read, and what was set aside and why."""

    source: str
    rows: int
    set_aside: dict[str, int]
    activity_set_aside: dict[str, dict[str, int]] = {}  # the same for each log of --activity
    users: dict[str, int] = {}
    id_lists: dict[str, dict[str, int]] = {}  # per option: its `ids`, and how many `matched`
    id_types: tuple[str, str]  # of the active and the churned column, as results give them back
    text_ids: bool  # whether any id is not a plain 64-bit integer
    # Where the links' probabilities come from: given, model, history, formula or none.
    probabilities: str | None = None  # None in a run from before version 0.4
    has_worth: bool | None = None  # of the users table; None in a run from before version 0.4
    read_from: dt.date | None = None  # the first day of --look-back, if the log reaches back to it
    is_log: bool = False
    has_history: bool = False  # whether logs gave features, which `link_history` keeps
    by_comeback: bool = False  # each friend's chance to come back is a factor of its worth
    learned_from: dict[str, int] = {}  # a log's earlier `days`, their `links` and `reunions`
    columns: dict[str, dict[str, list[str]]] = {}  # per input: those `read` and `passed_over`
    unseen: dict[str, float] = {}  # per feature of a model: the share of values that are new to it
    negative_increments: int | None = None  # links whose predicted increment was raised to 0
    uninvited_rate: float | None = None  # with an uplift model, the rate that its increments add to
    places: list[str] = []  # where all inputs lay, so that no later export replaces one
    expects_reach: bool = False  # the probabilities are only the inviters' chances to send
    rested: list[str] = []  # the results, as `RUN@G`, whose users a cool-down left out
    sizes: dict[str, int] = {}  # in a series, before any rule: see `ingest/guards.py`
