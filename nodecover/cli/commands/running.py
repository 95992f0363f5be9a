"""The commands that start, finish, export and audit a run."""

from dataclasses import asdict

import click

import nodecover
from nodecover.cli import demo as demonstration
from nodecover.cli.commands.arguments import RUN, shown_options
from nodecover.cli.registry import Call, Output, command
from nodecover.config import Exporting, Resuming, Settings
from nodecover.errors import NO_LINKS, InputError, StoreError


@command(
    click.Option(
        ["--learn"],
        is_flag=True,
        help="Train a model on a table of links instead, and run with it.",
    )
)
def demo(call: Call, learn: bool) -> Output:
    """Run two weeks of a campaign in a simulated game, and write its lists and its report."""
    return demonstration.demo(call, learn)


@command(
    click.Argument(["links"], required=False),
    model=Settings,
    first="budget list-size holdout churn-days as-of users exclude run-id out lists",
)
def run(call: Call, links: str | None) -> Output:
    """Choose the users to ask, and a list of friends for each.

    LINKS is a file, folder, pattern or table. Each row is a link: an active user, a churned friend
    and optionally a probability. With --churn-days, LINKS is an activity log, whose rows say who,
    whom and when. Beside --users it may also be a table of friendships.
    """
    if not links:
        raise InputError(NO_LINKS)
    result = nodecover.run(links, **call.on(links))
    return result.to_dict(), str(result)


@command(RUN, model=Resuming)
def resume(call: Call, run_id: str) -> Output:
    """Finish an interrupted run, or let a finished one search on.

    The run keeps each stopping rule that you do not give again.
    """
    result = nodecover.resume(run_id, **call.on())
    return result.to_dict(), str(result)


@command(RUN, model=Exporting)
def export(call: Call, run_id: str) -> Output:
    """Write a run's chosen users, friend lists and groups."""
    nodecover.export(run_id, **call.on())
    targets = {name: text for name, text in shown_options(call).items() if name != "exclude"}
    return {"run_id": run_id, **targets}, f"Wrote {' and '.join(map(str, targets.values()))}."


@command(RUN)
def verify(call: Call, run_id: str) -> Output:
    """Check a stored run by recounting it and replaying its search."""
    verification = nodecover.verify(run_id, **call.on())
    value = {**asdict(verification), "ok": verification.ok}
    if not verification.ok:
        raise StoreError(
            "\n  ".join([f"The run {run_id} fails its audit:", *verification.problems])
        )
    how = f"Generations recounted and replayed: {verification.generations}."
    if verification.erased:
        how = "It passed its audit before users were erased from it, and is as the erasure left it."
    return value, f"The run {run_id} is sound. {how}"
