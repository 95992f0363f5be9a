"""Start, retry or resume a run, and drive it to its end."""

import datetime as dt
import time
import uuid
from contextlib import ExitStack
from functools import partial
from statistics import fmean
from typing import Any

from nodecover.config import Settings, Stopping
from nodecover.progress import figure, gap, log, phase
from nodecover.runner import ingest, intake, prepare
from nodecover.runner.context import WHOLE, Run
from nodecover.runner.evolve import advance, stored_history
from nodecover.runner.finish import conclude
from nodecover.runner.retry import check_same_graph, retry_settings
from nodecover.runner.stopping import gap_to, stop_reason
from nodecover.search.choices import BASELINES, COMPARED, START
from nodecover.search.warming import warm_up
from nodecover.spark.threads import together
from nodecover.store import RunRecord, Store, views
from nodecover.store.models import load_model
from nodecover.store.schema import FORMAT_VERSION


def start(store: Store, links: Any, settings: Settings) -> RunRecord:
    began, seconds = time.monotonic(), dict[str, float]()
    run_id = settings.run_id or f"{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}"
    with ExitStack() as held:
        with phase("Reading the input", seconds):
            found = store.find(run_id)
            retry = found if found and found.status != "pruned" else None
            settings = retry_settings(retry, settings) if retry else _pinned(store, settings)
            given = intake.read_input(store, links, settings)
            # The lock comes after the checks, so that refused input does not even make a folder.
            held.enter_context(store.working_on(run_id))
            if store.find(run_id) != found:
                raise store.busy(run_id)
            if retry:
                check_same_graph(retry, given)
                log.info("The run %s exists, and is resumed", run_id)
                run = open_run(store, retry)
            else:
                sequence = found.sequence if found else 0
                run, _ = together(
                    partial(ingest.start_run, store, given, run_id, sequence),
                    partial(warm_up, store.spark),
                )
        stopping = settings.model_dump(include=set(Stopping.model_fields))
        return _drive(store, run, stopping, began, seconds, is_new=retry is None)


def _pinned(store: Store, settings: Settings) -> Settings:
    """With everything filled in that could be different when the run is resumed."""
    settings = settings.with_defaults()
    if settings.model:
        return settings.model_copy(update={"model": load_model(store, settings.model).reference})
    return settings


def resume(store: Store, run_id: str, stopping: Stopping) -> RunRecord:
    store.get(run_id)  # an unknown run must not create the store for its lock
    with store.working_on(run_id):
        given = stopping.model_dump(include=stopping.model_fields_set & set(Stopping.model_fields))
        run = open_run(store, store.get(run_id))
        if given and run.settings.method in BASELINES:
            log.warning("--method %s has no generations to extend.", run.settings.method)
        return _drive(store, run, given, time.monotonic(), {}, is_new=False)


def open_run(store: Store, record: RunRecord) -> Run:
    return Run(record, store.rows_of(record))


def _drive(
    store: Store,
    run: Run,
    stopping: dict[str, Any],
    began: float,
    seconds: dict[str, float],
    *,
    is_new: bool,
) -> RunRecord:
    record = run.record
    if record.settings["method"] not in BASELINES and record.settings | stopping != record.settings:
        record = store.save(record, settings=record.settings | stopping, status="running")
    if (
        record.status == "finished"
        and record.outcome
        and record.outcome.stop_reason != "time_limit"
    ):
        return record
    if record.status == "running" and record.writer != store.writer and not store.tables.locks:
        record = store.save(record, status="running")  # with no lock, this is what `prune` sees
    log.info("Run %s", record.run_id, extra={"run_id": record.run_id})
    if record.format < FORMAT_VERSION:
        record = _upgrade(store, record)
    run = Run(record, run.rows)
    if record.limits.fewest == record.graph.active:
        log.warning(
            "The budget covers all %s active users, so all are chosen.", f"{record.budget:,}"
        )
    history = [] if is_new else stored_history(run)
    bound, baselines = _prepare(store, run, history, seconds)
    while (reason := _reason(run, history, bound, began)) is None:
        if record.status == "finished":
            record = store.save(record, status="running")
        with phase("Generations", seconds, quiet=True):
            history.append(advance(store, run, history))
        _announce(history, bound)
    with phase("Choosing lists and comparing", seconds):
        outcome = conclude(run, history, reason, bound, baselines)
    total = {
        name: record.seconds.get(name, 0) + seconds.get(name, 0)
        for name in record.seconds | seconds
    }
    return store.save(record, status="finished", outcome=outcome, seconds=total)


def _upgrade(store: Store, record: RunRecord) -> RunRecord:
    """Give a run of format 1 its blocks. If it has no generation yet, it goes on as a new one does."""
    run = open_run(store, record)
    views.install(store.tables)
    prepare.store_blocks(run, WHOLE)
    is_unborn = run.rows.read("population").isEmpty()
    return store.save(record, format=FORMAT_VERSION) if is_unborn else record


def _prepare(
    store: Store, run: Run, history: list[list[float]], seconds: dict[str, float]
) -> tuple[float | None, dict[str, float]]:
    """Whatever comes before generation 1: the bound, if the method has one, and the baselines."""
    with phase("Greedy", seconds):
        choices = None if run.record.outcome else prepare.store_choices(run)
        if run.is_paged:
            prepare.store_pages(run)
    if choices is None:
        return run.record.result.upper_bound, run.record.result.baselines
    method = run.settings.method
    with phase("Generation 0 and the bound", seconds):
        bound, first = together(
            lambda: prepare.store_prices(run, choices) if method in ("memetic", "greedy") else None,
            lambda: None if history else advance(store, run, []),
        )
    if first:
        history.append(first)
        _announce(history, bound)
    baselines = {n: choices.fitness[n] for n in (*BASELINES, COMPARED) if n in choices.fitness}
    if run.record.format > 1 and (method != "paper" or run.settings.compare is not None):
        # Spark and the kernels add in different orders, and one choice should have one fitness.
        start = choices.fitness[START]
        baselines = {
            n: history[0][0] if value == start else value for n, value in baselines.items()
        }
    return bound, baselines


def _reason(run: Run, history: list[list[float]], bound: float | None, began: float) -> str | None:
    if run.limits.fewest == run.record.graph.active or run.limits.most == run.record.graph.required:
        return "no_choice"
    if run.settings.method in BASELINES:
        return "complete"
    return stop_reason([*map(max, history)], bound, time.monotonic() - began, run.settings)


def _announce(history: list[list[float]], bound: float | None) -> None:
    best, mean = max(history[-1]), fmean(history[-1])
    away = "" if bound is None else f", gap {gap(gap_to(bound, best))}"
    log.info(
        "Generation %d: best %s, mean %s%s", len(history) - 1, figure(best), figure(mean), away
    )
