"""The lift of a stored run, or of a series of them."""

from dataclasses import replace
from typing import Any

from pyspark.sql import functions as F

from nodecover.campaign.comparability import causes_of_bias
from nodecover.campaign.inference import extra
from nodecover.campaign.lift import (
    Lift,
    RunLift,
    SeriesLift,
    Tallies,
    largest_segments,
    lift_of,
    tallies,
)
from nodecover.campaign.returns import Returns, is_open, last_day, returns_of
from nodecover.config import Measuring
from nodecover.errors import InputError, TooEarlyError
from nodecover.progress import log
from nodecover.store import RunRecord, Store, campaigns


def run_lift(store: Store, name: str, returned: Any, options: Measuring) -> Lift:
    record, doubt = campaigns.sent(store, name)
    if is_open(record, options):
        log.warning("The window of %s is open until %s.", name, last_day(record, options))
    returns = returns_of(store, [record], returned, options)
    parts = _tallies(returns, options)
    if not _has_both_groups(parts, record):
        raise InputError(
            "The run's chosen users have no held-out friend, or no other. Next time give "
            "--holdout 10%, and choose enough users for both groups."
        )
    return _measured(store, record, doubt, returns, parts, options)


def series_lift(store: Store, returned: Any, options: Measuring) -> SeriesLift:
    """Each run's lift is honest given the runs before it, so extra returns and variances add up."""
    name = options.series or ""
    records, doubts, left_out = sent_in_series(store, options)
    returns = returns_of(store, records, returned, options)
    parts, runs = _tallies(returns, options), list[RunLift]()
    for record in records:
        if is_open(record, options):
            left_out[record.run_id] = f"its window is open until {last_day(record, options)}"
        elif not _has_both_groups(parts, record):
            left_out[record.run_id] = "it has no held-out friend, or no other"
        else:
            own = _measured(store, record, doubts[record.run_id], returns, parts, options)
            measured = [*(run.run_id for run in runs), record.run_id]
            total, low, high = extra([parts[None][run_id][0] for run_id in measured])
            named = {"run_id": record.run_id, "day": record.day, **vars(own)}
            runs.append(RunLift(**named, total=total, total_low=low, total_high=high))
    if not runs:
        is_early, said = is_open(records[-1], options), _nothing_to_measure(name, left_out)
        raise TooEarlyError(said, left_out) if is_early else InputError(said)
    caveat = " ".join(run.caveat for run in runs if run.caveat) or None
    whole = lift_of(parts, [run.run_id for run in runs], bool(options.by))
    whole = whole.with_spend([run.spent for run in runs])
    whole = replace(whole, id_lists=runs[0].id_lists, comparable=not caveat, caveat=caveat)
    return SeriesLift(**vars(whole), series=name, runs=runs, left_out=left_out)


def sent_in_series(
    store: Store, options: Measuring
) -> tuple[list[RunRecord], dict[str, str | None], dict[str, str]]:
    """The results that went out with a holdout, any doubt of each, and why the other runs are none."""
    name, records, doubts, left_out = options.series or "", [], {}, {}
    told = {campaigns.named(store, result).run_id: result for result in options.sent}
    if not (runs := campaigns.series_of(store, name)):
        others = sorted({r.series for r in store.records() if r.series and r.status != "pruned"})
        raise InputError(
            f"The store {store.name} has no series {name}. "
            + (f"It has {', '.join(others)}." if others else "`nodecover run --series` starts one.")
        )
    for run in runs:
        if run.outcome and run.settings["holdout"]:
            record, doubts[run.run_id] = campaigns.sent(
                store, told.get(run.run_id, run.run_id), "With --sent, name"
            )
            records.append(record)
        else:
            left_out[run.run_id] = "it has no holdout" if run.outcome else "it has no result"
    if not records:
        raise InputError(_nothing_to_measure(name, left_out))
    return records, doubts, left_out


def caveat_of(store: Store, record: RunRecord, doubt: str | None, returns: Returns) -> str | None:
    """Why the run's groups are not comparable. It is logged too."""
    links = returns.links.where(F.col("run_id") == record.run_id)
    causes = causes_of_bias(store, record, links) if record.settings["holdout"] else []
    bias = (
        f"The groups of {record.run_id} are not comparable, so its lift is biased, perhaps by far."
    )
    if caveat := " ".join([*[bias] * bool(causes), *causes, *filter(None, [doubt])]):
        log.warning("%s", caveat)
    return caveat or None


def _tallies(returns: Returns, options: Measuring) -> dict[str | None, Tallies]:
    links = returns.links.withColumn("segment", largest_segments(returns.links, bool(options.by)))
    return tallies(links, ["returned", *["value"] * bool(options.value_column)])


def _has_both_groups(parts: dict[str | None, Tallies], record: RunRecord) -> bool:
    own = parts.get(None, {}).get(record.run_id)
    return own is not None and own[0].has_both_groups


def _measured(
    store: Store,
    record: RunRecord,
    doubt: str | None,
    returns: Returns,
    parts: dict[str | None, Tallies],
    options: Measuring,
) -> Lift:
    caveat = caveat_of(store, record, doubt, returns)
    found = lift_of(parts, [record.run_id], bool(options.by)).with_spend([record.result.spent])
    return replace(
        found, id_lists={"returned": returns.counts}, comparable=not caveat, caveat=caveat
    )


def _nothing_to_measure(name: str, left_out: dict[str, str]) -> str:
    why = "; ".join(f"{run_id}: {reason}" for run_id, reason in [*left_out.items()][-5:])
    return (
        f"No run of the series {name} can be measured yet ({why}). A run needs --holdout, and its "
        "window must have closed."
    )
