"""How runs of older store formats differ. No other module looks at a run's format.

1  Took the holdout out of the graph before it planned. Has no blocks and no choices, but greedy's
   rounds and the pages of every baseline. The budget was its only limit.
2  Does not say which of a run's results were exported, or whom the rules left out. Its
   cool-downs rested no held-out friend.
3  Has nothing that was learned from a log, and no record of its attempts.
4  Filled every place on a list, forecast a log's lift at a return rate of a half, and has no
   record of where its input ended, or of a series' outcomes.
5  Is the current format.

Runs of formats 1 and 2 are only read: none is extended or replayed.
A stored run is never rewritten. A table gets the columns that it lacks with its next append.
"""

import json
from typing import TYPE_CHECKING, Protocol

from nodecover.errors import InputError
from nodecover.objectives import DEFAULT, OBJECTIVES
from nodecover.store.records import RunRecord

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

FORMAT_VERSION = 5
PAGES_STEP = 3  # Format 1 stores the pages of each baseline at steps 0 to 2.
# Formats 1 and 2 use the steps below this one. Their bound counts users who cost more than the spend.
PRICES_STEP = 2
_FORMAT_1_PAGES_STEPS = {"degree": 1, "random": 2}

# The columns that an older format lacks. They read as NULL.
_TRAITS = {"cost", "segment", "compared"}
ADDED_COLUMNS = {
    "genes": _TRAITS,
    "pages": _TRAITS,
    "prices": {"toll", "gene", "rule", "bound"},
    "holdout_links": {"lead", "arm", "shared"},
    "chosen": {"arm"},
    "lists": {"counted", "arm", "shared"},
    "left_out_users": {"side"},
    "link_history": {"uninvited", "pull"},
}


class _StoredRows(Protocol):
    def read(self, table: str, step: int) -> "DataFrame": ...


def read_record(text: str) -> RunRecord:
    """Parse a run's record of any format, and fill in the fields that format 1 lacks."""
    stored = json.loads(text)
    limits = {"fewest": stored["budget"], "most": stored["budget"]}
    settings = {"min_gain": 0.0, "regions": 1, **stored["settings"]}  # in format 1 any gain counted
    return RunRecord.model_validate({"format": 1, "limits": limits, **stored, "settings": settings})


def require_current(record: RunRecord, verb: str) -> None:
    """Refuse to `verb` a run whose format can only be read."""
    if record.format >= 3:
        return
    advice = (
        "`nodecover show`, `export`, `lift` and `sql` still read it. To search further, start"
        if record.outcome
        else "Start"
    )
    raise InputError(
        f"The run {record.run_id} has store format {record.format}, which this nodecover does not "
        f"{verb}. {advice} a new run under another --run-id."
    )


def has_full_records(record: RunRecord) -> bool:
    """Return whether the run fills `run_exports` and `left_out_users`, and can be replayed.

    The cool-down of such a run also left out the held-out friends of earlier runs.
    """
    return record.format >= 3


def counts_links(record: RunRecord) -> bool:
    """Return whether the run's `sizes` count each link once. Before format 4 they count rows."""
    return record.format >= 4


def is_on_a_log(record: RunRecord) -> bool:
    """Return whether the run's input was an activity log."""
    if record.format >= 4:
        return record.input.is_log
    # Before format 4, a log never came with a users table or further logs.
    return bool(record.settings["churn_days"] and not record.settings["users"])


def lists_only_likely_friends(record: RunRecord) -> bool:
    """Return whether a place on a list stays empty rather than go to a friend who adds nothing.

    A log's probabilities are zero for a friend who has never acted, and for a mass mailer's links.
    """
    is_from_log = bool(record.input.learned_from) and not record.input.expects_reach
    return record.format >= 5 and is_from_log and record.settings["objective"] != DEFAULT.name


def knows_uninvited_rate(record: RunRecord) -> bool:
    """Return whether each friend's worth tells its learned probability of coming back uninvited."""
    return record.format >= 5 and record.input.by_comeback and not record.is_weighted


def pages_step(record: RunRecord) -> int:
    return (
        _FORMAT_1_PAGES_STEPS.get(record.settings["method"], 0)
        if record.format == 1
        else PAGES_STEP
    )


def held_out_first(record: RunRecord) -> bool:
    """Return whether the graph lacks the held-out users, as in format 1.

    Their links are then at step 0 of `holdout_links`.
    """
    return "holdout" in record.input.set_aside


def draws_holdout(record: RunRecord) -> bool:
    """Return whether the control group is drawn from the planned friends."""
    return bool(record.settings["holdout"]) and not held_out_first(record)


def bias_of_first_holdout(record: RunRecord, rows: _StoredRows) -> str | None:
    """Explain why the two groups of a format 1 run are not comparable, or return None if they are.

    Such a run planned without the held-out friends, so any preference among friends went to the
    listed ones only.
    """
    if not held_out_first(record):
        return None
    settings = record.settings
    causes = []
    weighs_friends = (
        OBJECTIVES[settings["objective"]].needs_probability or record.graph.top_worth is not None
    )
    optimises = settings["method"] not in _FORMAT_1_PAGES_STEPS
    if weighs_friends and optimises and record.result.stop_reason != "no_choice":
        causes.append("its choice of users")
    list_size = settings["list_size"]
    if list_size and not rows.read("genes", 0).where(f"degree > {list_size:d}").isEmpty():
        causes.append("its lists")
    if not causes:
        return None
    return (
        f"An earlier release made the run, in which {' and '.join(causes)} favoured some of the "
        "listed friends and none of the held-out ones. A new run has comparable groups."
    )
