"""Finds the result of a run that was sent. An extended run has several, named `RUN@GENERATION`."""

import re

from nodecover.errors import InputError
from nodecover.store.reader import StoreReader
from nodecover.store.records import RunRecord


def exists(store_reader: StoreReader, name: str) -> bool:
    """Return whether the store has the run of `RUN` or `RUN@G`, and has not pruned it."""
    record = store_reader.find(name) or store_reader.find(name.rpartition("@")[0])
    return record is not None and record.status != "pruned"


def get_result(store_reader: StoreReader, name: str) -> RunRecord:
    """Return a run, or for `RUN@G` the run as it ended at that generation, which is read-only."""
    parts = re.fullmatch(r"(?s)(.+)@(\d+)", name)
    if not parts or store_reader.find(name) or not store_reader.find(parts[1]):
        return store_reader.get(name)
    run_id, generation = parts[1], int(parts[2])
    results = store_reader.results(store_reader.get(run_id))
    if generation not in results:
        others = ", ".join(record.result_name for record in results.values())
        raise InputError(
            f"The run {run_id} never ended at generation {generation}. "
            + (f"Its results are {others}." if others else "Resume it first.")
        )
    return results[generation]


def candidates(store_reader: StoreReader, record: RunRecord) -> tuple[list[RunRecord], bool]:
    """Return the distinct results that may have been sent, oldest first, and if they were exported."""
    _ = record.result  # refuses a run that has none
    results = store_reader.results(record)
    exported = {row["generation"] for row in store_reader.exports(record)}
    # The best individual keeps its place until one is fitter, so equal fitness means equal lists.
    distinct = {
        result.result.fitness: result
        for generation, result in results.items()
        if generation in exported or not exported
    }
    return list(distinct.values()), bool(exported)


def sent_result(store_reader: StoreReader, name: str, advice: str = "Name") -> RunRecord:
    """Return the result that was sent. If that is unclear, `advice` begins the error's last sentence."""
    record = get_result(store_reader, name)
    if record.run_id != name:
        return record
    results, were_exported = candidates(store_reader, record)
    if len(results) == 1:
        return results[0]
    problem = (
        "was exported with different lists"
        if were_exported
        else "has results with different lists, and no export on record"
    )
    names = " or ".join(result.result_name for result in results)
    raise InputError(f"The run {name} {problem}. {advice} the one that went out: {names}.")


def series_of(store_reader: StoreReader, name: str) -> list[RunRecord]:
    """Return the runs of a series, finished or not, in the order of their days."""
    runs = (r for r in store_reader.records() if r.series == name and r.status != "pruned")
    return sorted(runs, key=lambda record: record.day)
