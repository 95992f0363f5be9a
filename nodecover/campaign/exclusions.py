"""The users whom `export --exclude` keeps off the lists of a run that is already planned.

The two groups stay as they were drawn, and nobody takes a free place. Whoever has come back or opted
out since may have done so because of an invitation, so dropping such users from the groups could
make them unlike. The lift is that of being planned for a list, whether or not the invitation went out.
"""

from pyspark.sql import DataFrame

from nodecover.config import Reading
from nodecover.errors import reading_files
from nodecover.input.id_lists import match, read_ids, refuse_other_kind
from nodecover.input.matching import Ids
from nodecover.progress import log
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import RunRecord, RunStore


def excluded_users(
    engine: SparkEngine, rows: RunStore, record: RunRecord, source: object
) -> DataFrame:
    """Return `(id)`: the run's users whom `source` names, spelled as the run has them."""
    users = rows.active_users(record).union(rows.read("churned_users", 0).select("churned"))
    if record.versus:
        users = users.union(rows.read("versus_links", 0).select("churned"))
    users = users.toDF("id").distinct()
    known = Ids(engine.of(users).materialize(), f"the run {record.run_id}")
    with reading_files():
        listed = read_ids(engine, source, Reading(encoding=record.settings.get("encoding")))
        matched = match("--exclude", listed, known, is_ban=True)
    fix = "Spell the ids as the run's input did, and remove any that are not users."
    refuse_other_kind("--exclude", matched, known, fix)
    counts = matched.counts
    log.info("--exclude matched %s of its %s ids", f"{counts['matched']:,}", f"{counts['ids']:,}")
    excluded: DataFrame = matched.rows.select("id").materialize().frame
    return excluded
