"""All that a run of an older store format differs in. No other module asks for a run's format.

1  Took the holdout out of the graph before it planned. Has no blocks and no choices, but greedy's
   rounds and the pages of every baseline. The budget was its only limit.
2  Does not say which of a run's results were exported, or whom the rules left out. Its
   cool-downs rested no held-out friend.
3  Has nothing that was learned from a log, and no record of its attempts.
4  Today's.

Runs of formats 1 and 2 are only read: none is extended or replayed.
A stored run is never rewritten. A table gets the columns that it lacks with its next append.
"""

import json
from typing import TYPE_CHECKING, Protocol

from nodecover.errors import InputError
from nodecover.objectives import OBJECTIVES
from nodecover.store.records import RunRecord

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

FORMAT_VERSION = 4
PAGES_STEP = 3  # format 1 has the pages of each baseline at the steps before
PRICES_STEP = 2  # formats 1 and 2 have theirs before, and count users dearer than the spend
_FIRST_PAGES = {"degree": 1, "random": 2}

# The columns that an older format lacks. They read as NULL.
_TRAITS = {"cost", "segment", "compared"}
ADDED_COLUMNS = {"genes": _TRAITS, "pages": _TRAITS, "prices": {"toll", "gene", "rule", "bound"}}
ADDED_COLUMNS |= {"holdout_links": {"lead"}, "lists": {"counted"}, "left_out_users": {"side"}}


class _StoredRows(Protocol):
    def read(self, table: str, step: int) -> "DataFrame": ...


def read_record(text: str) -> RunRecord:
    stored = json.loads(text)
    limits = {"fewest": stored["budget"], "most": stored["budget"]}
    settings = {"min_gain": 0.0, "regions": 1, **stored["settings"]}  # in format 1 any gain counted
    return RunRecord.model_validate({"format": 1, "limits": limits, **stored, "settings": settings})


def require_current(record: RunRecord, verb: str) -> None:
    if record.format >= 3:
        return
    way_on = (
        "`nodecover show`, `export`, `lift` and `sql` still read it. To search further, start"
        if record.outcome
        else "Start"
    )
    raise InputError(
        f"The run {record.run_id} has store format {record.format}, which this nodecover does not "
        f"{verb}. {way_on} a new run under another --run-id."
    )


def keeps_books(record: RunRecord) -> bool:
    """Whether `run_exports` and `left_out_users` are whole, and its cool-down rested the holdout."""
    return record.format >= 3


def counts_links(record: RunRecord) -> bool:
    """Whether its `sizes` have each link once. Before format 4 they count repeated rows."""
    return record.format >= 4


def is_on_a_log(record: RunRecord) -> bool:
    """Before format 4, a log never stood beside a users table or further logs."""
    was_log = record.settings["churn_days"] and not record.settings["users"]
    return record.input.is_log if record.format >= 4 else bool(was_log)


def pages_step(record: RunRecord) -> int:
    return _FIRST_PAGES.get(record.settings["method"], 0) if record.format == 1 else PAGES_STEP


def held_out_first(record: RunRecord) -> bool:
    """Whether the graph lacks the held-out users, whose links are at step 0 of `holdout_links`."""
    return "holdout" in record.input.set_aside


def draws_holdout(record: RunRecord) -> bool:
    """Whether the control group is drawn from the planned friends."""
    return bool(record.settings["holdout"]) and not held_out_first(record)


def bias_of_first_holdout(record: RunRecord, rows: _StoredRows) -> str | None:
    """A plan without the held-out friends passed them by wherever it favoured a friend."""
    if not held_out_first(record):
        return None
    settings, causes = record.settings, []
    weighs = (
        OBJECTIVES[settings["objective"]].needs_probability or record.graph.top_worth is not None
    )
    chooses = settings["method"] not in _FIRST_PAGES
    if weighs and chooses and record.result.stop_reason != "no_choice":
        causes.append("its choice of users")
    if size := settings["list_size"]:
        causes += ["its lists"] * (not rows.read("genes", 0).where(f"degree > {size:d}").isEmpty())
    if not causes:
        return None
    return (
        f"An earlier release made the run, in which {' and '.join(causes)} favoured some of the "
        "listed friends and none of the held-out ones. A new run has comparable groups."
    )
