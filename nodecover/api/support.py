"""Support questions on stored runs: explain a user, compare two runs, erase users."""

from contextlib import nullcontext
from typing import Unpack

from pyspark.sql import SparkSession

from nodecover.api.keywords import ForgetKeywords
from nodecover.api.opening import Location, open_as_it_is, open_for_export, open_store
from nodecover.api.result import Result
from nodecover.config import Forgetting, locations
from nodecover.errors import InputError, StoreError, explaining_platform
from nodecover.input.tables import memory
from nodecover.output import changes, explanation
from nodecover.output.exports.targets import export
from nodecover.pipeline.access import acquire_lease
from nodecover.pipeline.erasure import steps
from nodecover.session.scratch import clear_abandoned
from nodecover.store import campaigns


@explaining_platform()
def explain(
    run_id: str,
    user: int | str,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> explanation.Explanation:
    """Say what became of one user in the result that was sent, and why."""
    if not memory.is_id(user) or not (text := memory.as_text(user)):
        raise InputError(f"{user!r:.60} is no id. Give one user, as an integer or text.")
    opened = open_store(store, spark)
    return explanation.explain(opened, campaigns.sent_result(opened, run_id), text)


@explaining_platform()
def diff(
    first: str,
    second: str,
    *,
    out: Location | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> changes.Difference:
    """Return what changed from one run to another. `.users` has each chosen user; `out` gets them too."""
    opened = open_for_export(store, spark, [], out, runs=[first, second])
    records = [campaigns.get_result(opened, name) for name in (first, second)]
    for record in records:
        Result(opened, record).check_targets(out)
    difference = changes.difference(opened, *records)
    if out is not None:
        export(difference.users, out, ["change", "rank_after", "rank_before"])
    return difference


@explaining_platform()
def forget(
    ids: object,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ForgetKeywords],
) -> steps.Forgotten:
    """Erase users from every file of the store. Its runs keep their figures, but cannot be extended.

    `ids` is a collection, a file, a table or `a,b,c`. Earlier versions of the tables go too.
    If an id is known to stay somewhere, it raises `StoreError`, after erasing all that it can.
    """
    settings = Forgetting.parse(options)
    opened = open_as_it_is(store, spark, ids)
    with nullcontext() if settings.dry_run else acquire_lease(opened, "forget"):
        forgotten, leftovers = steps.forget(opened, ids, settings)
    if not settings.dry_run:
        clear_abandoned()
        for target in forgotten.exports:
            if not locations.names_a_table(target) and (path := locations.local_path(target)):
                clear_abandoned(path.parent)
    if leftovers:
        problem = "The users are renamed in every run, but their ids are not gone from the store:"
        lines = [problem, *leftovers]
        if forgotten.exports:
            lines.append(f"These exports may have them too: {', '.join(forgotten.exports)}.")
        raise StoreError("\n  ".join(lines))
    return forgotten
