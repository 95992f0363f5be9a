"""`run` under an id that the store has resumes that run, if its settings and its input allow it."""

from collections.abc import Iterable

from nodecover.config import Reading, Resuming, Settings, Stopping, flag
from nodecover.config.options import (
    ASK_FOR_GENERATIONS,
    LARGE_GRAPH,
    LARGE_GRAPH_GAIN,
    LEARNED_DEFAULTS,
    LOG_DEFAULTS,
)
from nodecover.config.planning import ID_LISTS
from nodecover.config.reading import ALL_DAYS
from nodecover.errors import InputError
from nodecover.genetic.gene_table import build
from nodecover.objectives import DEFAULT
from nodecover.pipeline.ingest.arms import split_into_arms
from nodecover.pipeline.ingest.growth import has_only_grown
from nodecover.pipeline.ingest.intake import Input
from nodecover.pipeline.ingest.probabilities import for_senders
from nodecover.pipeline.ingest.sizing import regions_wanted
from nodecover.pipeline.new_run import gene_table
from nodecover.progress import log
from nodecover.store import RunRecord, formats

_GUARDS = Settings.names_where(lambda usage: usage.is_guard)
# These decide what the graph is, so they may change as long as the graph does not.
_OF_THE_INPUT = [n for n in (*Reading.model_fields, *ID_LISTS) if n not in _GUARDS]
_MUST_STAY = [
    name
    for name in Settings.model_fields
    if name not in (*_OF_THE_INPUT, *_GUARDS, *Resuming.model_fields, "run_id")
]
# Their defaults depend on the graph or on chance.
_FITTED = {
    *Stopping.model_fields,
    "refinements",
    "effort",
    "mutation",
    "selection_base",
    "holdout_salt",
}


def retry_settings(record: RunRecord, settings: Settings) -> Settings:
    """Take from the run what was left to the machine, the day or a default. Refuse other changes."""
    formats.require_current(record, "retry")
    stored = Settings(**record.settings)
    names = {name for name in ("task_links", "regions", "as_of") if not getattr(settings, name)}
    names |= _FITTED - settings.model_fields_set
    if record.input.is_log or record.input.has_history or record.input_end:
        names |= LOG_DEFAULTS.keys() - settings.model_fields_set
    fewest_regions = regions_wanted(settings, record.graph.links)
    if fewest_regions <= (stored.regions or 1) <= (settings.regions or 0):
        names.add("regions")
    if stored.model and settings.model == stored.model.rpartition("@")[0]:
        names.add("model")
    if not stored.holdout:
        names.add("holdout_salt")
    pinned = {name: getattr(stored, name) for name in names}
    pinned |= without_default_tolerance(record, settings)
    if "look_back" not in record.settings and stored.churn_days:  # that release read all days
        pinned["look_back"] = settings.look_back or ALL_DAYS
    if "objective" not in settings.model_fields_set:
        pinned["objective"] = DEFAULT.name if record.input.expects_reach else stored.objective
    settings = settings.model_copy(update=pinned).with_defaults()

    compared = [*_MUST_STAY, "window_days"]
    if stored.series:
        compared.append("as_of")
    effective = for_senders(settings, True)[0] if settings.weighs_senders else settings
    if changes := _changes(stored, effective, compared):
        raise _refusal(record, f"other settings: {changes}")
    return settings


def without_default_tolerance(record: RunRecord, asked: Stopping) -> dict[str, float]:
    """Return the change that lets a run breed the generations that are now `asked` for.

    A run that had asked for them from the start would not have got a wider tolerance by default.
    """
    given = asked.model_fields_set
    default = None
    if record.input.learned_from:
        default = LEARNED_DEFAULTS["tolerance"]
    elif record.graph.links >= LARGE_GRAPH:
        default = LARGE_GRAPH_GAIN
    if (
        given & ASK_FOR_GENERATIONS
        and "tolerance" not in given
        and record.settings["tolerance"] == default
    ):
        return {"tolerance": Stopping().tolerance}
    return {}


def check_same_input(record: RunRecord, given: Input) -> None:
    """Refuse input that gives another graph, unless it is the same log with more events."""
    changes = _changes(Settings(**record.settings), given.settings, _OF_THE_INPUT)
    if not changes and _has_grown(record, given):
        log.info("The log has grown since the first try. The run goes on from what that try read.")
        return
    if record.versus:
        split = split_into_arms(given)
        if split.facts.fingerprint != record.versus.fingerprint:
            raise _refusal(record, "other users or lists in the arm of --versus")
        given = split.ours
    summary = build.summarise(gene_table(given, record.key_salt)).collect()[0]
    if summary.fingerprint != record.graph.fingerprint:
        raise _refusal(
            record,
            f"another graph: it had {record.graph.links:,} links and the fingerprint "
            f"{record.graph.fingerprint}, and the input now has {summary.links:,} and "
            f"{summary.fingerprint}" + (f" ({changes})" if changes else ""),
        )


def _has_grown(record: RunRecord, given: Input) -> bool:
    before, now = record.input_digest, given.digest
    if before is None or now is None or not has_only_grown(before, now):
        return False
    if given.report.rows < record.input.rows:
        return False
    if given.settings.users is not None:  # it may gain users, but neither lose nor bar one
        earlier, users = record.input.users, given.report.users
        if users.get("barred") != earlier.get("barred"):
            return False
        if users["active"] + users["churned"] < earlier["active"] + earlier["churned"]:
            return False
    return before != now or (given.report.is_log and given.report.rows > record.input.rows)


def _changes(stored: Settings, settings: Settings, names: Iterable[str]) -> str:
    """Name the options that differ, compared as they are stored."""
    old, new = (each.model_dump(mode="json") for each in (stored, settings))
    return "; ".join(
        f"{flag(name)} was {old[name]}, now {new[name]}" for name in names if old[name] != new[name]
    )


def _refusal(record: RunRecord, difference: str) -> InputError:
    return InputError(
        f"The run {record.run_id} was started with {difference}. Use another --run-id, or "
        "`nodecover resume` to go on with the stored graph and settings."
    )
