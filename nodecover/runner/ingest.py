"""From the user's input to a run in the store.

The graph is written under a fresh key and checked, and only then does an event make it a run. So a
refusal or a crash leaves no half-made run.
"""

import datetime as dt
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from nodecover.campaign import rules
from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.graph import build
from nodecover.graph.ids import read_ids
from nodecover.graph.links import HOLDOUT, InputReport, Links, audit, read_links
from nodecover.graph.table import GraphFacts, partitions_for
from nodecover.graph.users import SKIP
from nodecover.objectives import OBJECTIVES
from nodecover.progress import log, tally
from nodecover.runner.context import Run
from nodecover.runner.learning import predicted
from nodecover.store import RunRecord, RunStore, Store, views
from nodecover.store.models import load_model
from nodecover.store.records import new_run_key
from nodecover.threads import together


@dataclass(frozen=True)
class Input:
    """The links under the rules, counted but not yet stored."""

    links: Links
    kept: DataFrame  # active, churned, segment, and `values`
    values: list[str]
    required: DataFrame | None
    report: InputReport
    settings: Settings

    @property
    def rows_kept(self) -> int:
        return self.report.rows - sum(self.report.set_aside.values())

    def genes(self, salt: int) -> DataFrame:
        objective, partitions = OBJECTIVES[self.settings.objective], partitions_for(self.rows_kept)
        genes = build.build_genes(
            self.kept, self.values, objective, self.report.text_ids, salt, partitions
        )
        return build.mark_required(genes, self.required, salt)


def read_input(store: Store, source: Any, settings: Settings) -> Input:
    spark = store.spark
    for reason in settings.unused():
        log.warning(reason)
    links = read_links(spark, source, settings)
    if settings.objective != "reach" and links.columns[2] is None and not settings.model:
        raise InputError(
            f"The objective {settings.objective} needs a probability per link, and {links.table.name} "
            f"has none. Give --probability-column or --model. {links.table.columns()}"
        )
    everyone, left_out = links, {}
    if settings.exclude is not None:
        left_out["--exclude"] = read_ids(spark, settings.exclude, settings)
        rules.warn_of_strangers(links, left_out["--exclude"])
        links = rules.leave_out(links, "excluded", left_out["--exclude"])
    if settings.cooldown:
        left_out["--cooldown"] = _users_of(store, settings.cooldown)
        links = rules.leave_out(links, "cool-down", left_out["--cooldown"])
    if settings.holdout:
        links = rules.hold_out(links, settings.holdout, settings.holdout_salt)
    report, required = audit(links, settings), None
    if settings.include is not None:
        required = read_ids(spark, settings.include, settings)
        rules.check_included(links, required, left_out)
    kept, values = links.kept, ["probability"] * (links.columns[2] is not None)
    if settings.model:
        model = load_model(store, settings.model)
        kept, values = predicted(model, links, everyone, settings), ["probability"]
    values += ["worth"] * bool(links.users and links.users.has_worth)
    return Input(links, kept, values, required, report, settings)


def _users_of(store: Store, run_ids: list[str]) -> DataFrame:
    users = []
    for record in map(store.get, run_ids):
        rows, last = store.rows_of(record), record.result.generation
        users += [
            rows.read("chosen", last).select("active"),
            rows.read("lists", last).select("churned"),
        ]
    return reduce(DataFrame.union, users).toDF("id").distinct()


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
    genes = rows.keep("genes", 0, given.genes(salt))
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
