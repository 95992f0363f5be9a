"""The commands that start, finish, export and audit a run."""

from dataclasses import asdict

import click

import nodecover
from nodecover.cli import demo as tour
from nodecover.cli.commands.arguments import RUN, shown_options
from nodecover.cli.registry import Call, Output, command
from nodecover.config import Outputs, Resuming, Settings
from nodecover.errors import NO_LINKS, InputError, StoreError


@command(click.Option(["--learn"], is_flag=True, help="Run the whole loop: log, model, campaign."))
def demo(call: Call, learn: bool) -> Output:
    """Solve a simulated graph, and write its report."""
    return tour.demo(call, learn)


@command(click.Argument(["links"], required=False), model=Settings)
def run(call: Call, links: str | None) -> Output:
    """Choose users from LINKS: a file, folder, pattern or table.

    LINKS has the columns active, churned and optionally probability. With --users it is a
    friendship graph. With --churn-days alone it is an activity log: who, whom, when.
    """
    if not links:
        raise InputError(NO_LINKS)
    result = nodecover.run(links, **call.on(links))
    return result.to_dict(), str(result)


@command(RUN, model=Resuming)
def resume(call: Call, run_id: str) -> Output:
    """Finish a run, or extend it. A stopping rule that is not given stays as the run has it."""
    result = nodecover.resume(run_id, **call.on())
    return result.to_dict(), str(result)


@command(RUN, model=Outputs)
def export(call: Call, run_id: str) -> Output:
    """Write a run's chosen users, friend lists and groups."""
    nodecover.export(run_id, **call.on())
    targets = shown_options(call)
    return {"run_id": run_id, **targets}, f"Wrote {' and '.join(targets.values())}."


@command(RUN)
def verify(call: Call, run_id: str) -> Output:
    """Audit a run: recount its fitness and replay its generations."""
    found = nodecover.verify(run_id, **call.on())
    value = {**asdict(found), "ok": found.ok}
    if not found.ok:
        raise StoreError("\n  ".join([f"The run {run_id} fails its audit:", *found.problems]))
    how = f"Generations recounted and replayed: {found.generations}."
    if found.erased:
        how = "It passed its audit before users were erased from it, and is as the erasure left it."
    return value, f"The run {run_id} is sound. {how}"
