"""The commands that say what a run and its campaign achieved."""

import shlex
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import click

import nodecover
from nodecover.cli.commands.arguments import RUN
from nodecover.cli.registry import Call, Output, command
from nodecover.config import DEFAULT_STORE, Measuring, Returning, describe
from nodecover.config.measuring import ReturnsLog
from nodecover.errors import InputError, TooEarlyError
from nodecover.progress import collect_notes

RETURNED = click.Option(
    ["--returned"],
    metavar="LOGS",
    multiple=True,
    callback=lambda _context, _flag, values: ",".join(filter(None, values)) or None,
    help="Who came back: one or more logs, or a list of ids. Default: the logs that the run read.",
)
# In a run's config file these options describe the run's own input, so they are not taken from it.
_RUN_OPTIONS = [*ReturnsLog.model_fields, "window_days", "as_of", "series"]
_FIRST = "returned out window-days series value-column users by user-column as-of"


@command(
    click.Argument(["run_ids"], metavar="RUN...", nargs=-1),
    click.Option(
        ["--out"], metavar="FILE", help="Write the report to this file. Default: report.html."
    ),
    RETURNED,
    model=Measuring,
    unlike_run=["out", *_RUN_OPTIONS],
    first=_FIRST,
)
def report(call: Call, run_ids: tuple[str, ...], out: str | None, returned: str | None) -> Output:
    """Write an HTML report on a run or a series.

    It shows the lift once that can be measured. Further runs are compared with the first.
    """
    if out and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report is a web page. End its name in .html.")
    if not run_ids and "series" not in call.options:
        raise InputError("Say what to report on: a run, or --series NAME.")
    measured = None if "series" in call.options else run_ids[0]
    keywords = _keywords(call, measured, returned)
    path = nodecover.report(run_ids or (), out or "report.html", returned=returned, **keywords)
    return {"report": str(path)}, f"Report: {path}"


@command(
    click.Argument(["run_id"], metavar="[RUN]", required=False),
    RETURNED,
    model=Measuring,
    unlike_run=["run_id", *_RUN_OPTIONS],
    first=_FIRST,
)
def lift(call: Call, run_id: str | None, returned: str | None) -> Output:
    """Measure how many friends a campaign brought back.

    The lift is the return rate of the listed friends minus that of the control group, which
    `run --holdout` kept off the lists. Give a RUN or --series.
    """
    if (run_id is None) == ("series" not in call.options):
        raise InputError("Say what to measure: either a run, or --series NAME.")
    keywords = _keywords(call, run_id, returned)
    from nodecover.campaign.lift import SeriesLift

    try:
        measured = nodecover.lift(run_id, returned, **keywords)
    except TooEarlyError as early:  # the first weeks of a scheduled job must not fail
        if run_id is not None:
            raise
        known = {"series": call.options["series"], "left_out": early.left_out}
        known |= {"runs": [], "warnings": []}
        return dict.fromkeys(field.name for field in fields(SeriesLift)) | known, str(early)
    return asdict(measured), str(measured)


@command(
    RUN,
    RETURNED,
    click.Option(
        ["--out"], metavar="TARGET", help="Write the log to this file or table. Required."
    ),
    click.Option(
        ["--links"],
        metavar="LINKS",
        help="The links that the run read, to add their other columns.",
    ),
    model=Returning,
    unlike_run=["out", "links", *_RUN_OPTIONS],
    first=_FIRST,
)
def outcomes(
    call: Call, run_id: str, returned: str | None, out: str | None, links: str | None
) -> Output:
    """Write who was listed and who came back, as a log for `train`."""
    if not out:
        raise InputError("--out is required: a .csv or .parquet file, a Delta folder or a table.")
    keywords = _keywords(call, run_id, returned, links, out)
    with collect_notes() as notes:
        rows = nodecover.outcomes(run_id, returned, out=out, links=links, **keywords)
    count = rows.count()
    target = describe(out) or ""
    step = ["nodecover", "train", target, "--label", "returned"]
    if "pair_days" not in rows.columns:  # a log's own features would be enough
        step += ["--users", "USERS"]
    step += ["--model", "NAME"]
    if call.store:
        step += ["--store", call.store]
    message = (
        f"Wrote {count:,} rows to {target}. To learn from them:\n  {describe(shlex.join(step))}"
    )
    value = {"out": target, "rows": count, "columns": rows.columns, "warnings": notes}
    return value, "\n".join([*notes, message])


def _keywords(
    call: Call, run_id: str | None, returned: str | None, *others: str | None
) -> dict[str, Any]:
    """Return the public function's keywords, with a session that can read all the logs."""
    from nodecover.campaign.run_logs import log_names

    logs = log_names(call.store_reader(), run_id, call.options.get("series"), returned)
    sources = filter(None, [*logs, *others, call.options.get("sends")])
    return call.on(*sources, call.store or DEFAULT_STORE)
