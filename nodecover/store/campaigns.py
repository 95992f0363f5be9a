"""Which result of a run went out. One that was extended has several, named `RUN@GENERATION`."""

import re

from nodecover.errors import InputError
from nodecover.store.ledger import Ledger
from nodecover.store.records import RunRecord


def exists(ledger: Ledger, name: str) -> bool:
    """Whether the run, or that of `RUN@G`, has not been pruned."""
    record = ledger.find(name) or ledger.find(name.rpartition("@")[0])
    return record is not None and record.status != "pruned"


def named(ledger: Ledger, name: str) -> RunRecord:
    """A run, or `RUN@G`: the run as it ended at that generation, which is only for reading."""
    parts = re.fullmatch(r"(?s)(.+)@(\d+)", name)
    if not parts or ledger.find(name) or not ledger.find(parts[1]):
        return ledger.get(name)
    results = ledger.results(ledger.get(parts[1]))
    if int(parts[2]) not in results:
        others = ", ".join(record.result_name for record in results.values())
        raise InputError(
            f"The run {parts[1]} never ended at generation {parts[2]}. "
            + (f"Its results are {others}." if others else "Resume it first.")
        )
    return results[int(parts[2])]


def candidates(ledger: Ledger, record: RunRecord) -> tuple[list[RunRecord], bool]:
    """The different results that may have gone out, oldest first, and whether they were exported."""
    _ = record.result  # refuses a run that has none
    results = ledger.results(record)
    exported = {row["generation"] for row in ledger.exports(record)}
    # The best individual keeps its place until one is fitter, so equal fitness means equal lists.
    different = {
        result.result.fitness: result
        for generation, result in results.items()
        if generation in exported or not exported
    }
    return [*different.values()], bool(exported)


def sent_result(ledger: Ledger, name: str, how: str = "Name") -> RunRecord:
    """The result that went out. `how` starts the advice to name it, where several may have."""
    record = named(ledger, name)
    if record.run_id != name:
        return record
    results, were_exported = candidates(ledger, record)
    if len(results) == 1:
        return results[0]
    doubt = (
        "was exported with different lists"
        if were_exported
        else "has results with different lists, and no export on record"
    )
    names = " or ".join(result.result_name for result in results)
    raise InputError(f"The run {name} {doubt}. {how} the one that went out: {names}.")


def series_of(ledger: Ledger, name: str) -> list[RunRecord]:
    """Its runs, finished or not, in the order of their days."""
    runs = (r for r in ledger.records() if r.series == name and r.status != "pruned")
    return sorted(runs, key=lambda record: record.day)
