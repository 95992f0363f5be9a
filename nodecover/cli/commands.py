"""The commands."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import nodecover
from nodecover.cli import demo as tour
from nodecover.cli.registry import Call, Output, command, commands
from nodecover.cli.terminal import as_json, as_table, sparkline
from nodecover.config import (
    DEFAULT_STORE,
    Generating,
    Outputs,
    Pruning,
    Reading,
    Resuming,
    Scoring,
    Settings,
    Training,
    describe,
)
from nodecover.errors import NO_LINKS, InputError, StoreError
from nodecover.progress import figure, gap, tally

__all__ = ["commands"]

RUN, LINKS = click.Argument(["run_id"], metavar="RUN"), click.Argument(["links"])
SHOWN_ROWS = 100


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


@command()
def runs(call: Call) -> Output:
    """List the runs in the store."""
    rows = [row.asDict(recursive=True) for row in nodecover.runs(**call.on()).collect()]
    shown = ("run_id", "status", "method", "objective", "budget", "fitness", "gap", "generation")
    table = as_table(
        [
            {name: row[name] for name in shown}
            | {"gap": None if row["gap"] is None else gap(row["gap"])}
            for row in rows
        ]
    )
    return rows, table if rows else "This store has no runs. `nodecover run` starts one."


@command(RUN)
def show(call: Call, run_id: str) -> Output:
    """Show a run's summary and its fitness history."""
    result = nodecover.show(run_id, **call.on())
    history = [row.asDict() for row in result.history.drop("run_id").collect()]
    text = str(result)
    if best := [row["best"] for row in history]:
        text += f"\n\nBest fitness  {figure(best[0])} {sparkline(best)} {figure(best[-1])}\n\n"
        text += as_table([*history[: -1 : -(-len(history) // 12)], history[-1]])
    return result.to_dict() | {"history": history}, text


@command(RUN, model=Outputs)
def export(call: Call, run_id: str) -> Output:
    """Write a run's chosen users and friend lists."""
    nodecover.export(run_id, **call.on())
    targets = _shown(call)
    return {"run_id": run_id, **targets}, f"Wrote {' and '.join(targets.values())}."


def _shown(call: Call) -> dict[str, Any]:
    """The options without any credentials."""
    return {
        name: describe(value) if isinstance(value, str) else value
        for name, value in call.options.items()
    }


def _target(call: Call) -> str:
    if "out" not in call.options:
        raise InputError("--out is required: a .csv or .parquet file, a Delta folder or a table.")
    return describe(call.options["out"]) or ""


@command(RUN)
def verify(call: Call, run_id: str) -> Output:
    """Audit a run: recount its fitness and replay its generations."""
    found = nodecover.verify(run_id, **call.on())
    value = {**asdict(found), "ok": found.ok}
    if not found.ok:
        if click.get_current_context().params["as_json_value"]:
            click.echo(as_json(value))
        raise StoreError("\n  ".join([f"The run {run_id} fails its audit:", *found.problems]))
    return (
        value,
        f"The run {run_id} is sound. Generations recounted and replayed: {found.generations}.",
    )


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
    click.Argument(["query"], metavar="[QUERY-OR-NAME]", required=False),
    click.Option(["--run-id"], metavar="ID", help="Only this run's rows."),
    click.Option(["--generation"], type=int, metavar="G", help="Only this generation's rows."),
    click.Option(
        ["--setup"], is_flag=True, help="Print a script that makes the views in an editor."
    ),
)
def sql(
    call: Call, query: str | None, run_id: str | None, generation: int | None, setup: bool
) -> Output:
    """Run a view or ready query by name, a .sql file, or any SQL. With no argument, list the names."""
    if setup:
        script = nodecover.sql_setup(**call.on())
        return script, script
    if query is None:
        from nodecover.store.views import shipped

        texts = shipped("views") | shipped("queries")
        rows = [
            {
                "name": name,
                "about": text.partition(": ")[2].partition("\n")[0].partition(". ")[0].rstrip("."),
            }
            for name, text in texts.items()
        ]
        return rows, as_table(rows)
    if query.endswith(".sql") and (" " not in query or Path(query).is_file()):
        if not Path(query).is_file():
            raise InputError(f"There is no file at {query}. Check the path.")
        query = Path(query).read_text(encoding="utf-8-sig")
    found = nodecover.sql(query, run_id=run_id, generation=generation, **call.on())
    if not click.get_current_context().params["as_json_value"]:
        found = found.limit(SHOWN_ROWS + 1)
    rows = [row.asDict(recursive=True) for row in found.collect()]
    more = f"\nThe first {SHOWN_ROWS} rows. --json prints all." if len(rows) > SHOWN_ROWS else ""
    return rows, as_table(rows[:SHOWN_ROWS]) + more


@command(model=Pruning)
def prune(call: Call) -> Output:
    """Drop old runs, or their earlier generations' bits."""
    done = nodecover.prune(**call.on())
    what = "Would drop" if done.dry_run else "Dropped"
    what += " the earlier bits of" if done.bits_only else " the runs"
    text = f"{what}: {', '.join(done.runs)}." if done.runs else "Nothing to prune."
    if done.in_progress:
        text += f"\nNot finished, so left alone: {', '.join(done.in_progress)}."
    return asdict(done), text


@command(LINKS, model=Reading, stored=False)
def inspect(call: Call, links: str) -> Output:
    """Check how LINKS reads. Counts its rows, users and friendships."""
    found = nodecover.inspect(links, spark=call.session(links), **call.options)
    lines = []
    for name, value in found.items():
        shown = (tally(value) or "none") if isinstance(value, dict) else f"{value:,}"
        lines.append(f"{name.replace('_', ' ')}: {shown}")
    return found, "\n".join(lines)


@command(model=Generating, stored=False, unlike_run=["links", "out"])
def generate(call: Call) -> Output:
    """Make a simulated social graph. It can add its users and a campaign's log."""
    target = _target(call)
    count = nodecover.generate(spark=call.session(small=False), **call.options).count()
    return {**_shown(call), "links": count}, f"Wrote {count:,} simulated links to {target}."


@command(click.Argument(["exposures"], metavar="LOG"), model=Training)
def train(call: Call, exposures: str) -> Output:
    """Learn link probabilities from a campaign's LOG, with XGBoost."""
    card = nodecover.train(exposures, **call.on(exposures))
    return card, _model_text(card)


def _model_text(card: dict[str, Any]) -> str:
    importance = [
        {"feature": name, "importance": share} for name, share in card["importance"].items()
    ]
    scores = (
        "Model {model}@{version}, from {training_rows:,} rows, with {trained_with}.\n"
        "On {validation_rows:,} rows ({validation}): AUC {auc:.3f}, log loss {log_loss:.4f} "
        "against {base_log_loss:.4f} for the base rate."
    ).format(**card)
    calibration = f"Calibration, by tenth of the predictions:\n{as_table(card['calibration'])}"
    return "\n\n".join([scores, calibration, as_table(importance[:15])])


@command(LINKS, model=Scoring, unlike_run=["out"])
def score(call: Call, links: str) -> Output:
    """Predict a probability for each of LINKS."""
    target = _target(call)
    keywords = call.on(links)
    from nodecover.api.data import score_and_count

    _, unseen = score_and_count(links, keeps_rows=False, **keywords)
    shares = ", ".join(f"{name} {share:.1%}" for name, share in unseen.items() if share)
    said = f"Wrote {target}.\nValues that the model has never seen: {shares or 'none'}."
    return _shown(call) | {"unseen": unseen}, said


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
