"""All that a run of an older store format differs in. No other module asks for a run's format.

1  Took the holdout out of the graph before it planned. Has no blocks and no choices, but greedy's
   rounds and the pages of every baseline. The budget was its only limit.
2  Does not say which of a run's results were exported, or whom the rules left out. Its
   cool-downs rested no held-out friend.
3  Today's.

A stored run is never rewritten. A table gets the columns that it lacks with its next append.
"""

import json
from typing import TYPE_CHECKING

from nodecover.objectives import OBJECTIVES
from nodecover.store.records import RunRecord
from nodecover.store.schema import RUN_TABLES

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame

    from nodecover.store.runs import RunStore

FORMAT_VERSION = 3
PAGES_STEP = 3  # format 1 has the pages of each baseline at the steps before
PRICES_STEP = (
    2  # it has its prices at step 0, and format 2 at 1: both count users dearer than the spend
)
_FIRST_PAGES = {"degree": 1, "random": 2}

# The columns that format 1 lacks. They read as NULL.
_TRAITS = {"cost", "segment", "compared"}
ADDED_COLUMNS = {"genes": _TRAITS, "pages": _TRAITS, "prices": {"toll", "gene", "rule", "bound"}}
ADDED_COLUMNS |= {"holdout_links": {"lead"}, "lists": {"counted"}}


def read_record(text: str) -> RunRecord:
    stored = json.loads(text)
    limits = {"fewest": stored["budget"], "most": stored["budget"]}
    settings = {"min_gain": 0.0, "regions": 1, **stored["settings"]}  # in format 1 any gain counted
    return RunRecord.model_validate({"format": 1, "limits": limits, **stored, "settings": settings})


def is_first(record: RunRecord) -> bool:
    """Whether the run was bred as in format 1.

    Such a run has its pages already, and needs its blocks to go on. Its first individual is not
    always the stored start, and it refines the fittest children, not those of the fittest parents.
    """
    return record.format == 1


def restarted(record: RunRecord) -> RunRecord:
    """A run of format 1 that has no generation yet goes on from its graph as format 2 would."""
    return record.model_copy(update={"format": 2})


def keeps_books(record: RunRecord) -> bool:
    """Whether `run_exports` and `left_out_users` are whole, and its cool-down rested the holdout."""
    return record.format >= 3


def log_names_ids(table: str, properties: dict[str, str]) -> bool:
    """Format 1 made some tables with Delta's default statistics: each file's least and greatest id."""
    return table in RUN_TABLES and "delta.dataSkippingStatsColumns" not in properties


def pages_step(record: RunRecord, method: str) -> int:
    return _FIRST_PAGES.get(method, 0) if is_first(record) else PAGES_STEP


def first_baseline(record: RunRecord, rows: "RunStore", name: str, lot: "Column") -> "DataFrame":
    """`(gene)`. Format 1 stored greedy's picks; the other two are ranked again, `random` by `lot`."""
    genes = rows.read("genes", 0)
    if name != "greedy":
        key = genes["degree"] if name == "degree" else lot
        ranked = genes.orderBy(genes["required"].desc(), key.desc(), "gene")
        return ranked.select("gene").limit(record.budget)
    given = genes.where("required")
    if record.settings["list_size"]:
        given = rows.read("pages", 0).where("planned OR required")
    return rows.read("greedy_rounds").where("taken").select("gene").union(given.select("gene"))


def held_out_first(record: RunRecord) -> bool:
    """Whether the graph lacks the held-out users, whose links are at step 0 of `holdout_links`."""
    return "holdout" in record.input.set_aside


def draws_holdout(record: RunRecord) -> bool:
    """Whether the control group is drawn from the planned friends."""
    return bool(record.settings["holdout"]) and not held_out_first(record)


def first_holdout_is_whole(record: RunRecord, rows: "RunStore", is_held: "Column") -> bool:
    """Only the rows that were set aside are on record, with any duplicates among them."""
    held, set_aside = rows.read("holdout_links", 0), record.input.set_aside
    fewest = 1 if any("duplicates" in why for why in set_aside) else set_aside["holdout"]
    return (
        fewest <= held.count() <= set_aside["holdout"]
        and held.where(~is_held).isEmpty()
        and rows.read("churned_users", 0).where(is_held).isEmpty()
    )


def bias_of_first_holdout(record: RunRecord, rows: "RunStore") -> str | None:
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
        causes += ["its pages"] * (not rows.read("genes", 0).where(f"degree > {size:d}").isEmpty())
    if not causes:
        return None
    return (
        f"An earlier release made the run, in which {' and '.join(causes)} favoured some of the "
        "listed friends and none of the held-out ones. A new run has comparable groups."
    )
