"""The commands that say what a run and its campaign achieved."""

from dataclasses import asdict
from pathlib import Path

import click

import nodecover
from nodecover.cli.commands.arguments import RUN
from nodecover.cli.registry import Call, Output, command
from nodecover.config import (
    DEFAULT_STORE,
)
from nodecover.errors import InputError


@command(
    click.Argument(["run_ids"], metavar="RUN...", nargs=-1, required=True),
    click.Option(["--out"], metavar="FILE", help="Default: report.html."),
    unlike_run=["out"],
)
def report(call: Call, run_ids: tuple[str, ...], out: str | None) -> Output:
    """Write a self-contained HTML report. Further runs are laid beside the first."""
    if out and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report is a web page. End its name in .html.")
    path = nodecover.report(run_ids, out or "report.html", **call.on())
    return {"report": str(path)}, f"Report: {path}"


@command(
    RUN,
    click.Option(
        ["--returned"], metavar="IDS", required=True, help="Who came back: a file or table."
    ),
    click.Option(["--encoding"], metavar="NAME", help="Of a file that is not UTF-8 or UTF-16."),
    unlike_run=["encoding"],
)
def lift(call: Call, run_id: str, returned: str, encoding: str | None) -> Output:
    """Measure a campaign. Compares the return rate of listed friends with the holdout's."""
    found = nodecover.lift(
        run_id, returned, encoding=encoding, **call.on(returned, call.store or DEFAULT_STORE)
    )
    counts = found.id_lists["returned"]
    return asdict(found), (
        f"Of the {counts['ids']:,} ids that returned, {counts['matched']:,} are this run's churned users.\n"
        f"Listed:  {found.listed_returned:,} of {found.listed:,} came back ({found.listed_rate:.2%}).\n"
        f"Holdout: {found.holdout_returned:,} of {found.holdout:,} came back ({found.holdout_rate:.2%}).\n"
        f"Lift: {100 * found.lift:+.2f} points; 95% interval {100 * found.low:+.2f} to {100 * found.high:+.2f}."
    )
