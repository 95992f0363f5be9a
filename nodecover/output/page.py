"""The report: one HTML file with no script and no outside resource."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pyspark.sql import Row
from pyspark.sql import functions as F

from nodecover.campaign.lift import MOST_SEGMENTS, Lift, SeriesLift
from nodecover.errors import InputError
from nodecover.output import summary
from nodecover.output.charts import MOST_POINTS, Chart, Series, line_chart
from nodecover.output.formatting import long_date
from nodecover.output.lift import lift_chart, other_warnings, window_text
from nodecover.output.templating import templates
from nodecover.output.verdict import verdict_of
from nodecover.output.versus import arm_names, conversion_text, per_user, versus_verdict
from nodecover.progress import format_number, phase
from nodecover.session.scratch import temporary_folder
from nodecover.session.threads import run_in_parallel
from nodecover.store import RunRecord, Store, views
from nodecover.store.models import StoredModel, load_model

MOST_RUNS = 6
TOP_USERS = 10


def summary_html(record: RunRecord) -> str:
    return templates().get_template("notebook.html").render(run=record)


def write_report(
    store: Store,
    records: Sequence[RunRecord],
    out: Path,
    lift: Lift | None = None,
    why_no_lift: str | None = None,
) -> Path:
    """Write the page of the first record, with the others beside it, and return its path."""
    if not 1 <= len(records) <= MOST_RUNS:
        raise InputError(
            f"A report holds 1 to {MOST_RUNS} runs. `nodecover sql compare_runs` has all."
        )
    for record in records:
        _ = record.result  # refuses a run that has none
    with phase("Writing the report"):
        page = render(_run_context(store, records) | {"why_no_lift": why_no_lift}, lift)
        try:
            with temporary_folder("export", out.parent) as scratch:
                Path(scratch, "page").write_text(page, encoding="utf-8")
                Path(scratch, "page").replace(out)
        except OSError as error:
            raise InputError(
                f"Cannot write {out}: {error.strerror}. Choose another --out."
            ) from None
    return out.absolute()


def render(context: dict[str, object], lift: Lift | None) -> str:
    if lift is not None:
        context = context | {
            "verdict": verdict_of(lift),
            "versus": versus_verdict(lift),
            "arm_names": arm_names(lift),
            "conversion": conversion_text(lift) if lift.arms else None,
            "per_user": per_user,
            "lifts": lift_chart(lift),
            "series": lift.series if isinstance(lift, SeriesLift) else None,
            "window": window_text(lift, long_date),
            "warnings": other_warnings(lift),
        }
    return templates().get_template("report.html").render(context, lift=lift)


def _run_context(store: Store, records: Sequence[RunRecord]) -> dict[str, object]:
    """Return the template's variables that describe the runs.

    The views of results describe only a run's latest one, and a record may be an earlier one,
    `RUN@G`. So a result's rows are read from the tables.
    """
    run = records[0]
    run_ids = [record.run_id for record in records]
    names = run_ids if len(set(run_ids)) == len(run_ids) else [r.result_name for r in records]
    runs = dict(zip(names, records, strict=True))
    # Runs share a chart only if their fitness counts the same thing.
    charted = {
        name: record
        for name, record in runs.items()
        if summary.measure(record) == summary.measure(run)
    }
    history, diversity, overlap, segments, top, *curves = run_in_parallel(
        partial(_generations, store, "generation_fitness", run_ids),
        partial(_generations, store, "diversity", [run.run_id]),
        partial(_overlap, store, run),
        partial(_segment_coverage, store, run),
        partial(_top_users, store, run),
        *(partial(_budget_curve, store, record) for record in charted.values()),
    )
    model = load_model(store, run.settings["model"]) if run.settings["model"] else None
    return {
        "run": run,
        "runs": runs,
        "fitness": _fitness_chart(run, charted, history),
        "curve": _budget_chart(dict(zip(charted, curves, strict=True))),
        "diversity": _diversity_chart(run, diversity),
        "overlap": overlap if any(row.times_listed > 1 for row in overlap) else [],
        "segments": segments[:MOST_SEGMENTS] if any(row.segment for row in segments) else [],
        "more_segments": len(segments) > MOST_SEGMENTS,
        "top": top,
        "model": model,
        "calibration": _calibration_chart(model) if model else None,
    }


def _generations(store: Store, view: str, run_ids: list[str]) -> list[Row]:
    rows = views.query(store.tables, view).where(F.col("run_id").isin(run_ids))
    return rows.orderBy("generation").collect()


def _top_users(store: Store, record: RunRecord) -> list[Row]:
    chosen = store.rows_of(record).read_our_arm("chosen", record.result.generation)
    return chosen.select("active", "rank", "gain").orderBy("rank").take(TOP_USERS)


def _budget_curve(store: Store, record: RunRecord) -> list[Row]:
    """Return `(users, gain)` for up to `MOST_POINTS` consecutive ranges of ranks."""
    chosen = store.rows_of(record).read_our_arm("chosen", record.result.generation)
    point = F.ceil(F.col("rank").cast("long") * MOST_POINTS / record.result.selected)
    ranges = chosen.groupBy(point).agg(F.max("rank").alias("users"), F.sum("gain").alias("gain"))
    return ranges.orderBy("users").collect()


def _overlap(store: Store, record: RunRecord) -> list[Row]:
    """Return how many `friends` are on one list, on two, and so on up to five or more."""
    lists = store.rows_of(record).read_our_arm("lists", record.result.generation)
    friends = lists.groupBy("churned").agg(F.expr("least(5, count(1)) AS times_listed"))
    counts = friends.groupBy("times_listed").agg(F.count("*").alias("friends"))
    return counts.orderBy("times_listed").collect()


def _segment_coverage(store: Store, record: RunRecord) -> list[Row]:
    """Return `(segment, reachable, covered)` for the largest segments, and one more if any."""
    rows = store.rows_of(record)
    leads = (
        rows.read_our_arm("lists", record.result.generation).where("lead").select("churned", "lead")
    )
    return (
        rows.read("churned_users", 0)
        .join(leads, "churned", "left")
        .groupBy("segment")
        .agg(F.count("*").alias("reachable"), F.count("lead").alias("covered"))
        .orderBy(F.desc("reachable"), "segment")
        .take(MOST_SEGMENTS + 1)
    )


def _budget_chart(curves: dict[str, list[Row]]) -> Chart:
    lines = []
    for index, (name, ranges) in enumerate(curves.items()):
        points: list[tuple[float, float]] = [(0, 0)]
        for row in ranges:
            points.append((row.users, points[-1][1] + row.gain))
        lines.append(Series(name, points, f"run{index}"))
    return line_chart(lines, "Users chosen")


def _by_generation(rows: list[Row], record: RunRecord, column: str) -> list[tuple[float, float]]:
    """Return the points `(generation, column)` up to the generation of the record's result."""
    return [
        (row.generation, row[column])
        for row in rows
        if row.run_id == record.run_id and row.generation <= record.result.generation
    ]


def _fitness_chart(run: RunRecord, runs: dict[str, RunRecord], history: list[Row]) -> Chart | None:
    lines = []
    for index, (name, record) in enumerate(runs.items()):
        label = name if len(runs) > 1 else "Best"
        lines.append(Series(label, _by_generation(history, record, "best"), f"run{index}"))
    last_generation = max((x for line in lines for x, _ in line.points), default=0)
    if not last_generation:
        return None
    if len(runs) == 1 and run.settings["population"]:
        lines.append(Series("Mean", _by_generation(history, run, "mean"), "mean"))
    levels = {"bound": run.result.upper_bound, **run.result.baselines}
    names = {"bound": "Upper bound", **summary.BASELINE_NAMES}
    values = [y for line in lines for _, y in line.points]
    highest = max(*values, levels["bound"] or 0, levels["greedy"] or 0)
    # A baseline far below everything else would flatten the picture, and the table has it anyway.
    floor = min(values) - 8 * (highest - min(values))
    for style, level in levels.items():
        if level is None:
            continue
        if level >= floor or style in ("greedy", "compared") or floor == highest:
            points = [(0, level), (last_generation, level)]
            lines.append(Series(f"{names[style]} {format_number(level)}", points, style))
    return line_chart(lines, "Generation")


def _diversity_chart(run: RunRecord, rows: list[Row]) -> Chart | None:
    points = _by_generation(rows, run, "diversity")
    if not run.settings["population"] or len(points) < 2:
        return None
    line = Series("Users that differ", points, "run0")
    return line_chart([line], "Generation", shares="y", from_zero=True)


def _calibration_chart(model: StoredModel) -> Chart:
    deciles = model.card["uplift_by_decile" if model.is_uplift else "calibration"]
    points = sorted((d["predicted"], d["observed"]) for d in deciles if d["observed"] is not None)
    points = points or [(0, 0)]
    lowest = min(0, *map(min, points))
    highest = max(map(max, points))
    lines = [
        Series("Observed", points, "run0"),
        Series("Perfect", [(lowest, lowest), (highest, highest)], "bound"),
    ]
    predicted = "increment" if model.is_uplift else "probability"
    return line_chart(lines, f"Predicted {predicted}", shares="xy", from_zero=True)
