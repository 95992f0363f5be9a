"""Start, retry or resume a run."""

import datetime as dt
import secrets
import time
import uuid
from contextlib import ExitStack

from nodecover.config import Resuming, Settings, Stopping, locations
from nodecover.errors import InputError, reading_files
from nodecover.pipeline.backends.choosing import backend_for
from nodecover.pipeline.context import Run
from nodecover.pipeline.evolve import stored_history
from nodecover.pipeline.ingest import intake
from nodecover.pipeline.new_run import start_run
from nodecover.pipeline.retry import check_same_input, retry_settings, without_default_tolerance
from nodecover.progress import log, note, phase
from nodecover.session.spark_engine import SparkEngine
from nodecover.solver.choices import BASELINES
from nodecover.store import RunRecord, Store, formats, views
from nodecover.store.models import load_model

_CHANGEABLE = {*Stopping.model_fields, "task_links"}  # the settings that a stored run may be given


def name_of(settings: Settings) -> str:
    return settings.run_id or f"{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}"


def start(
    store: Store, links: object, settings: Settings, run_id: str, notes: list[str]
) -> RunRecord:
    """Make a new run, or retry the one of that id. The caller's `notes` go into its record."""
    began = time.monotonic()
    seconds: dict[str, float] = {}
    with ExitStack() as lock:
        with phase("Reading the input", seconds):
            existing = store.find(run_id)
            retry = existing if existing and existing.status != "pruned" else None
            settings = retry_settings(retry, settings) if retry else settings.with_defaults()
            with phase("Checking the rows", quiet=True):
                given = read_input(store, links, settings, retry)
            lock.enter_context(store.lock_run(run_id, notes))
            if store.find(run_id) != existing:
                raise store.busy_error(run_id)
            if retry:
                check_same_input(retry, given)
                log.info("The run %s exists, and is resumed", run_id)
                run = open_run(store, retry)
            else:
                run = start_run(store, given, run_id, existing.sequence if existing else 0)
        changes = settings.model_dump(include=_CHANGEABLE) if retry else {}
        return _complete(store, run, changes, began, seconds, is_new=retry is None)


def read_input(
    store: Store, source: object, settings: Settings, retry: RunRecord | None = None
) -> intake.Input:
    """Read a run's input on Spark, and fix the settings that could differ when it is resumed."""
    with reading_files():
        model = load_model(store, settings.model) if settings.model else None
        if model:
            settings = settings.model_copy(update={"model": model.reference})
        links = intake.read_graph(SparkEngine(store.snapshots), source, settings, model)
        settings = intake.with_log_defaults(settings, links)
        if settings.holdout and "holdout_salt" not in settings.model_fields_set:
            settings = settings.model_copy(update={"holdout_salt": secrets.token_hex(8)})
        given = intake.take_in(store, links, settings, model, retry)
        given.report.places = locations.places([source, *settings.sources])
        return given


def resume(store: Store, run_id: str, options: Resuming, notes: list[str]) -> RunRecord:
    with store.lock_run(run_id, notes):
        changes = options.model_dump(include=options.model_fields_set & _CHANGEABLE)
        record = store.get(run_id)
        changes |= without_default_tolerance(record, options)
        if changes.keys() & Stopping.model_fields and record.settings["method"] in BASELINES:
            note(f"--method {record.settings['method']} has no generations to extend.")
        gets_more_time = _gets_more_time(store, record)
        run = open_run(store, record)
        return _complete(store, run, changes, time.monotonic(), {}, gets_more_time=gets_more_time)


def _gets_more_time(store: Store, record: RunRecord) -> bool:
    """A run that hit its time limit searches on when it is resumed, unless its lists have gone out."""
    outcome = record.outcome
    if not outcome or outcome.stop_reason != "time_limit" or record.erasure:
        return False
    if not formats.has_full_records(record):
        return False
    return all(row["generation"] != outcome.generation for row in store.exports(record))


def open_run(store: Store, record: RunRecord) -> Run:
    return Run(record, store.rows_of(record))


def _complete(
    store: Store,
    run: Run,
    changes: dict[str, object],
    began: float,
    seconds: dict[str, float],
    *,
    is_new: bool = False,
    gets_more_time: bool = False,
) -> RunRecord:
    """Bring the run to a result under the changed settings, unless it has that result already."""
    record = run.record
    if store.attempt:
        counts = {"rows": record.input.rows, "links": record.graph.links}
        counts |= {"active_users": record.graph.active, "churned_users": record.graph.churned}
        store.attempt.update(counts=counts)
    may_change = {"task_links"} if record.settings["method"] in BASELINES else _CHANGEABLE
    changes = {k: v for k, v in changes.items() if k in may_change and v != record.settings.get(k)}
    if record.status == "finished" and not (gets_more_time or changes.keys() - {"task_links"}):
        log.info(
            "The run has finished, so this is its stored result. Only other stopping rules extend it."
        )
        return record
    formats.require_current(record, "extend" if record.outcome else "resume")
    if record.erasure:
        raise InputError(
            f"Users were erased from the run {record.run_id}, so its search cannot go on. Start a new "
            "run under another --run-id."
        )
    if changes:
        record = store.save(record, settings=record.settings | changes, status="running")
    if record.status == "running" and record.writer != store.writer and not store.tables.locks:
        record = store.save(record, status="running")  # with no lock, this is what `prune` sees
    log.info("Run %s", record.run_id, extra={"run_id": record.run_id})
    if not is_new:
        views.install(store.tables)
    run = Run(record, run.rows)
    history = [] if is_new else stored_history(run)
    return backend_for(store, run).complete(history, began, seconds)
