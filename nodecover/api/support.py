"""Answer for stored runs: explain a user, compare two runs, erase users."""

from typing import Any, Unpack

from pyspark.sql import SparkSession

from nodecover.api.keywords import ForgetKeywords
from nodecover.api.opening import Location, open_for_export, open_store
from nodecover.api.result import Result
from nodecover.config import Forgetting
from nodecover.errors import InputError, explaining_platform
from nodecover.input.formats import memory
from nodecover.output import changes, explanation
from nodecover.output.exports.targets import export
from nodecover.pipeline.erasure import steps
from nodecover.store import campaigns


@explaining_platform()
def explain(
    run_id: str, user: Any, *, store: Location | None = None, spark: SparkSession | None = None
) -> explanation.Explanation:
    """What became of one user in the result that was sent, and why."""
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
    """What changed from one run to another. `.users` has each chosen user; `out` gets them too."""
    opened = open_for_export(store, spark, [], out)
    records = [campaigns.named(opened, name) for name in (first, second)]
    for record in records:
        Result(opened, record).check_targets(out)
    found = changes.difference(opened, *records)
    if out is not None:
        export(found.users, out, ["change", "rank_after", "rank_before"])
    return found


@explaining_platform()
def forget(
    ids: Any,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ForgetKeywords],
) -> steps.Forgotten:
    """Erase users from every file of the store. Its runs keep their figures, but cannot be extended.

    `ids` is a collection, a file, a table or `a,b,c`. Earlier versions of the tables go too.
    """
    given = Forgetting.parse(options)
    return steps.forget(open_store(store, spark, ids), ids, given)
