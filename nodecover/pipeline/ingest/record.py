"""The first record of a run or a plan: its limits, and the facts of its graph and its input."""

import datetime as dt

from nodecover.config import Outputs, Settings
from nodecover.genetic.gene_table.table import GraphFacts
from nodecover.input.report import InputReport
from nodecover.pipeline.ingest.intake import Input
from nodecover.progress import format_counts, log
from nodecover.solver.limits import Limits, campaign_limits
from nodecover.store.formats import FORMAT_VERSION
from nodecover.store.records import Evidence, RunRecord


def limits_for(settings: Settings, active: int) -> Limits:
    budget = min(active, settings.users_to_choose(active))
    return campaign_limits(budget, settings.spend, settings.quota or {})


def report_with_duplicates(given: Input, links: int, conflicts: int) -> InputReport:
    """Add the rows that repeat a link to those set aside. Only grouping the links finds them."""
    repeats = {
        "duplicates": given.eligible_rows - links - conflicts,
        "conflicting duplicates": conflicts,
    }
    set_aside = given.report.set_aside | {reason: n for reason, n in repeats.items() if n}
    return given.report.model_copy(update={"set_aside": set_aside})


def new_record(
    settings: Settings, facts: GraphFacts, report: InputReport, evidence: Evidence
) -> RunRecord:
    """Return a record with no result, and with no id or key in a store."""
    now = dt.datetime.now(dt.UTC)
    limits = limits_for(settings, facts.active)
    return RunRecord(
        run_id="",
        run_key="",
        key_salt=0,
        format=FORMAT_VERSION,
        sequence=0,
        status="running",
        writer="",
        started_at=now,
        active_at=now,
        settings=settings.model_dump(mode="json", exclude={*Outputs.model_fields}),
        budget=limits.most,
        limits=limits,
        graph=facts,
        input=report,
        evidence=evidence,
    )


def log_input(facts: GraphFacts, report: InputReport) -> None:
    log.info(
        "Read %s rows: %s links from %s active to %s churned users%s",
        *(f"{count:,}" for count in (report.rows, facts.links, facts.active, facts.churned)),
        f". Set aside: {format_counts(report.set_aside)}" if report.set_aside else "",
    )
