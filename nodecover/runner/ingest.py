"""From the user's input to a run in the store.

The graph is written under a fresh key and checked, and only then does an event make it a run. So a
refusal or a crash leaves no half-made run.
"""

import datetime as dt

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.genes import build
from nodecover.genes.table import GraphFacts, partitions_for
from nodecover.inputs.links import HOLDOUT
from nodecover.inputs.users import SKIP
from nodecover.objectives import OBJECTIVES
from nodecover.progress import log, tally
from nodecover.runner.context import Run
from nodecover.runner.intake import Input
from nodecover.spark.threads import together
from nodecover.store import RunRecord, RunStore, Store, views
from nodecover.store.records import new_run_key


def genes_of(given: Input, salt: int) -> DataFrame:
    objective, partitions = OBJECTIVES[given.settings.objective], partitions_for(given.rows_kept)
    genes = build.build_genes(
        given.kept, given.values, objective, given.report.text_ids, salt, partitions
    )
    return build.mark_required(genes, given.required, salt)


def start_run(store: Store, given: Input, run_id: str, sequence: int) -> Run:
    views.install(store.tables)
    salt, facts = -1, None
    while facts is None:
        salt += 1
        rows = RunStore(store.tables, new_run_key(), run_id)
        try:
            facts, conflicts = _store_graph(rows, given, salt)
        finally:
            if facts is None:
                rows.discard()
    lost = {
        "duplicates": given.rows_kept - facts.links - conflicts,
        "conflicting duplicates": conflicts,
    }
    set_aside = given.report.set_aside | {reason: count for reason, count in lost.items() if count}
    log.info(
        "Read %s rows: %s links from %s active to %s churned users%s",
        *(f"{count:,}" for count in (given.report.rows, facts.links, facts.active, facts.churned)),
        f". Set aside: {tally(set_aside)}" if set_aside else "",
    )
    now = dt.datetime.now(dt.UTC)
    record = store.save(
        RunRecord(
            run_id=run_id,
            run_key=rows.run_key,
            sequence=sequence,
            status="running",
            writer=store.writer,
            started_at=now,
            active_at=now,
            settings=given.settings.model_dump(mode="json", exclude={"out", "lists"}),
            budget=min(facts.active, given.settings.users_to_choose(facts.active)),
            graph=facts,
            key_salt=salt,
            input=given.report.model_copy(update={"set_aside": set_aside}),
        )
    )
    return Run(record, rows)


def _store_graph(rows: RunStore, given: Input, salt: int) -> tuple[GraphFacts | None, int]:
    """The facts, or None if two ids got one key; and the number of conflicting duplicates."""
    genes = rows.keep("genes", 0, genes_of(given, salt))
    text_ids, names = given.report.text_ids, None
    if text_ids or (given.links.users and given.links.users.has_segment):
        node = build.key_of("churned", text_ids, salt)
        names = given.links.kept.selectExpr(f"{node} AS node", "churned", "segment")

    def store_churned() -> Row:
        users = rows.keep(
            "churned_users", 0, build.churned_users(genes, names, "worth" in given.values)
        )
        keys = "count(DISTINCT node)" if text_ids else "count(1)"
        return users.selectExpr(
            "count(1) AS users", f"{keys} AS keys", "max(inviters) AS most"
        ).collect()[0]

    found, churned = together(lambda: build.summarise(genes).collect()[0], store_churned)
    if text_ids and (churned.keys, genes.select("gene").distinct().count()) != (
        churned.users,
        found.active,
    ):
        return None, 0
    _check(given, found, churned.most)
    if given.settings.holdout:
        held = given.links.rows.where(F.col("aside") == HOLDOUT)
        rows.write("holdout_links", 0, held.select("active", "churned").distinct())
    facts = GraphFacts(**found.asDict(), churned=churned.users, most_inviters=churned.most)
    return facts, found.conflicts


def _check(given: Input, found: Row, most_inviters: int) -> None:
    name, budget = given.report.source, given.settings.users_to_choose(found.active)
    if found.conflicts and not given.settings.skip_bad_rows:
        pairs = given.kept.groupBy("active", "churned").agg(
            F.min("probability").alias("low"), F.max("probability").alias("high")
        )
        first = pairs.where("low < high").orderBy("active", "churned").limit(3).collect()
        shown = "".join(
            f"  {row.active} to {row.churned}: {row.low} and {row.high}\n" for row in first
        )
        raise InputError(
            f"{name} repeats links with another probability ({found.conflicts:,} rows):\n{shown}"
            f"{SKIP} The lowest probability then stays."
        )
    if (most := max(found.most_friends, most_inviters)) > build.MOST_LINKS_PER_USER:
        raise InputError(
            f"A user in {name} has {most:,} links, and the limit is {build.MOST_LINKS_PER_USER:,}. "
            "Leave that user out with --exclude."
        )
    if found.required > budget:
        raise InputError(
            f"--include names {found.required:,} users, but the budget is {budget:,}. "
            "Raise --budget or include fewer."
        )
