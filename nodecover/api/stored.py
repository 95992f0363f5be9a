"""Ask questions of a store, and keep it small."""

from contextlib import nullcontext, suppress
from typing import Unpack

from py4j.protocol import Py4JError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.api.keywords import PruneKeywords
from nodecover.api.opening import Location, open_as_it_is
from nodecover.config import Pruning
from nodecover.errors import InputError, explaining_platform, first_line
from nodecover.pipeline.access import acquire_lease
from nodecover.store import attempts, views
from nodecover.store import prune as retention
from nodecover.store.schema import ATTEMPTS
from nodecover.store.shipped import shipped


def runs(*, store: Location | None = None, spark: SparkSession | None = None) -> DataFrame:
    """Return the view `runs`, oldest first."""
    return sql("runs", store=store, spark=spark).orderBy("started_at")


@explaining_platform()
def sql(
    query: str,
    *,
    run_id: str | None = None,
    generation: int | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> DataFrame:
    """Run a view or ready query by name, or any SQL over the store's tables and views.

    `run_id` and `generation` filter the result. The session gets no views.
    """
    opened = open_as_it_is(store, spark)
    opened.check_format()
    if ATTEMPTS in views.needs(f"FROM {query}"):  # that table also has runs that were never stored
        with suppress(InputError, PySparkException, Py4JError):  # the caller may lack write access
            attempts.mark_dead(opened, attempts.latest(opened))
    elif run_id is not None:
        opened.get(run_id)
    filters = {"run_id": run_id, "generation": generation}
    try:
        rows = views.query(opened.tables, query)
        for column, value in filters.items():
            if value is not None:
                rows = rows.where(F.col(column) == value)
        _ = rows.columns  # Spark Connect analyses only when asked
    except AnalysisException as error:
        names = ", ".join([*shipped("views"), *shipped("queries")])
        raise InputError(
            f"The query cannot run: {first_line(error)}\nViews and ready queries: {names}."
        ) from None
    return rows


@explaining_platform()
def sql_setup(*, store: Location | None = None, spark: SparkSession | None = None) -> str:
    """Return a script that gives any Spark SQL editor the store's tables and views."""
    return views.setup_script(open_as_it_is(store, spark).tables)


@explaining_platform()
def prune(
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[PruneKeywords],
) -> retention.Pruned:
    """Drop old runs, or with `bits_only` their earlier generations' bits. VACUUM frees the space."""
    rules = Pruning.parse(options)
    opened = open_as_it_is(store, spark)
    for run_id in rules.runs:
        if opened.find(run_id) is None:  # pruning a pruned run again is no mistake
            opened.get(run_id)
    with nullcontext() if rules.dry_run else acquire_lease(opened, "prune"):
        return retention.prune(opened, rules)
