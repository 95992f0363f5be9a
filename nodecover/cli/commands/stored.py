"""The commands that query a store and prune it."""

import sys
from dataclasses import asdict
from pathlib import Path

import click

import nodecover
from nodecover.cli.commands.arguments import RUN
from nodecover.cli.registry import Call, Output, command
from nodecover.cli.terminal import as_csv, sparkline
from nodecover.config import Pruning
from nodecover.errors import InputError
from nodecover.progress import format_gap, format_number, format_table

SHOWN_ROWS = 100


@command()
def runs(call: Call) -> Output:
    """List the runs in the store."""
    from nodecover.store.listing import list_runs

    rows = list_runs(call.store_reader())
    shown = ("run_id", "status", "method", "objective", "selected", "fitness", "gap", "generation")
    table = format_table(
        [
            {name: row[name] for name in shown}
            | {"gap": None if row["gap"] is None else format_gap(row["gap"])}
            for row in rows
        ]
    )
    return rows, table if rows else "This store has no runs. `nodecover run` starts one."


@command(RUN)
def show(call: Call, run_id: str) -> Output:
    """Show a run's summary and its progress by generation."""
    from nodecover.output import summary
    from nodecover.store import campaigns

    store_reader = call.store_reader()
    record = campaigns.get_result(store_reader, run_id)
    history = store_reader.history(record)
    text = summary.as_text(record)
    if best := [row["best"] for row in history]:
        text += f"\n\nBest fitness  {format_number(best[0])} {sparkline(best)} {format_number(best[-1])}\n\n"
        text += format_table([*history[: -1 : -(-len(history) // 12)], history[-1]])
    return summary.as_dict(record) | {"history": history}, text


@command(
    click.Argument(["query"], metavar="[QUERY-OR-NAME]", required=False),
    click.Option(["--run-id"], metavar="ID", help="Show only this run's rows."),
    click.Option(["--generation"], type=int, metavar="G", help="Show only this generation's rows."),
    click.Option(
        ["--setup"], is_flag=True, help="Print a script that creates the views in a SQL editor."
    ),
)
def sql(
    call: Call, query: str | None, run_id: str | None, generation: int | None, setup: bool
) -> Output:
    """Query the store.

    Give the name of a view or a ready query, a .sql file, or SQL. With no argument, it lists the
    names. A terminal shows the first 100 rows, and a file or a pipe gets all rows as CSV.
    """
    if setup:
        script = nodecover.sql_setup(**call.on())
        return script, script
    if query is None:
        from nodecover.store.shipped import shipped

        texts = shipped("views") | shipped("queries")
        rows = [
            {
                "name": name,
                "about": text.partition(": ")[2].partition("\n")[0].partition(". ")[0].rstrip("."),
            }
            for name, text in texts.items()
        ]
        return rows, format_table(rows)
    if query.endswith(".sql") and (" " not in query or Path(query).is_file()):
        if not Path(query).is_file():
            raise InputError(f"There is no file at {query}. Check the path.")
        query = Path(query).read_text(encoding="utf-8-sig")
    spark = call.lazy_session(query=query)
    result = nodecover.sql(
        query, run_id=run_id, generation=generation, store=call.store, spark=spark
    )
    is_json = click.get_current_context().params["as_json_value"]
    if not is_json and not sys.stdout.isatty():
        return None, as_csv(result.columns, result.collect())
    shown = result if is_json else result.limit(SHOWN_ROWS + 1)
    rows = [row.asDict(recursive=True) for row in shown.collect()]
    text = format_table(rows[:SHOWN_ROWS])
    if len(rows) > SHOWN_ROWS:
        text += f"\nThe first {SHOWN_ROWS} rows. A file or a pipe gets all."
    return rows, text


@command(model=Pruning)
def prune(call: Call) -> Output:
    """Drop old runs from the store, to save space."""
    pruned = nodecover.prune(**call.on())
    action = "Would drop" if pruned.dry_run else "Dropped"
    action += " the earlier generations of" if pruned.bits_only else " the runs"
    text = f"{action}: {', '.join(pruned.runs)}." if pruned.runs else "Nothing to prune."
    if pruned.in_progress:
        text += f"\nNot finished, so left alone: {', '.join(pruned.in_progress)}."
    if pruned.resting:
        text += f"\nA cool-down still needs these, and only --force drops them: {', '.join(pruned.resting)}."
    return asdict(pruned), text
