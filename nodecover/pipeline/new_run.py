"""Store the user's input as the graph of a new run.

The graph is written under a fresh key and checked, and only then does an event make it a run. So a
refusal or a crash leaves no half-made run.
"""

from functools import cache
from itertools import count

import pyarrow as pa
from pyspark.sql import DataFrame, Row

from nodecover.config import Settings
from nodecover.errors import reading_files
from nodecover.genetic.gene_table import build
from nodecover.genetic.gene_table.blocks import block_rows, gene_vectors, user_rows
from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.genetic.gene_table.table import GraphFacts
from nodecover.objectives import OBJECTIVES
from nodecover.pipeline.backends.choosing import backend_for
from nodecover.pipeline.context import Run
from nodecover.pipeline.ingest import refusals
from nodecover.pipeline.ingest.arms import HALVED, Split, split_into_arms
from nodecover.pipeline.ingest.intake import Input
from nodecover.pipeline.ingest.record import (
    limits_for,
    log_input,
    new_record,
    report_with_duplicates,
)
from nodecover.pipeline.ingest.regions import in_regions
from nodecover.pipeline.ingest.sizing import Size, regions_wanted, size_for
from nodecover.pipeline.tasks import layout
from nodecover.progress import phase
from nodecover.session import numbering_fits
from nodecover.session.randomness import SeededHash
from nodecover.session.threads import run_in_parallel
from nodecover.solver.regions.rounds import Setup
from nodecover.store import RunRecord, RunStore, Store, views
from nodecover.store.records import OtherArmFacts, new_run_key
from nodecover.store.schema import WHOLE


def gene_table(given: Input, salt: int) -> DataFrame:
    """Group the links by their active user. `salt` goes into the keys of text ids."""
    settings = given.settings
    users = given.links.users.rows.frame if given.links.users else None
    required = given.required.frame if given.required else None
    compared = given.compared.frame if given.compared else None
    genes = build.build_genes(
        given.plain.frame,
        given.values,
        OBJECTIVES[settings.objective],
        given.report.text_ids,
        salt,
        partitions_for(given.eligible_rows),
    )
    genes = genes.transform(build.mark_required, required, salt)
    return genes.transform(build.with_traits, users, settings.traits, compared)


def start_run(store: Store, given: Input, run_id: str, sequence: int) -> Run:
    """Store the graph, under the first salt at which no two ids share a key, and save the record."""
    refusals.check_segments(given.links.users, given.settings)
    split = split_into_arms(given) if given.settings.versus_way else None
    views.install(store.tables)
    for salt in count():
        rows = RunStore(store.tables, new_run_key(), run_id, is_new=True)
        record = None
        try:
            with reading_files():
                record = _store_graph(store, rows, given, split, salt)
        finally:
            if record is None:
                rows.discard()
        if record is not None:
            break
    assert record is not None
    log_input(record.graph, record.input)
    return Run(store.save(record.model_copy(update={"sequence": sequence})), rows)


def _store_graph(
    store: Store, rows: RunStore, whole: Input, split: Split | None, salt: int
) -> RunRecord | None:
    """Return the run's first record, or None if two ids got one key."""
    given = split.ours if split else whole
    with phase("Grouping the links by user", quiet=True):
        genes = rows.write_and_read("genes", 0, gene_table(given, salt))
    (size, summary, churned), _ = run_in_parallel(
        lambda: _lay_out(rows, genes, given, salt),
        lambda: _store_history(rows, whole, split),
    )
    if given.report.text_ids and (
        churned.keys != churned.users or genes.select("gene").distinct().count() != summary.active
    ):
        return None
    refusals.check_conflicts(given, summary.conflicts)
    facts = GraphFacts(**summary.asDict(), churned=churned.users, most_inviters=churned.most)
    refusals.check_graph(given.report.source, given.settings, facts, summary.most_friends)
    budget = limits_for(given.settings, facts.active).most
    settings = given.settings.for_graph(facts.links, budget, *size)
    report = report_with_duplicates(given, facts.links, summary.conflicts)
    identity = {"run_id": rows.run_id, "run_key": rows.run_key, "key_salt": salt}
    record = new_record(settings, facts, report, given.evidence).model_copy(
        update=identity | {"input_end": given.end, "input_digest": given.digest}
    )
    if split:
        record = _with_other_arm(record, whole.settings, split.facts)
        rows.write("versus_users", 0, split.users)
        rows.write("versus_links", 0, split.links)
    if given.left_out is not None:
        rows.write("left_out_users", 0, given.left_out.frame)
    given.links.check_unchanged()
    backend = backend_for(store, Run(record, rows))
    refusals.check_rules(record.limits, backend.conflict_of_rules, is_an_arm=split is not None)
    return record


def _with_other_arm(record: RunRecord, settings: Settings, facts: OtherArmFacts) -> RunRecord:
    """Add the other arm to the record of ours, whose settings become those of the whole run."""
    whole = record.settings | settings.model_dump(mode="json", include=HALVED)
    return record.model_copy(update={"settings": whole, "versus": facts})


def _lay_out(rows: RunStore, genes: DataFrame, given: Input, salt: int) -> tuple[Size, Row, Row]:
    """Store the graph as the solver's arrays, for one task or in regions.

    Returns that size, the summary of the genes, and the counts of the churned users. Numbering the
    users for one task counts them, so they are estimated first only where even that might not fit.
    """
    settings = given.settings
    objective = OBJECTIVES[settings.objective]
    arrays = ["neighbours"]
    if "worth" in given.values:
        arrays.append("worths")
    if objective.needs_probability:
        arrays.append("probabilities")
    limits = limits_for(settings, 1)  # how costs and segments are counted depends on no budget
    vectors = gene_vectors(genes, arrays, limits, SeededHash(settings.seed).of("random"))
    summarise = cache(lambda: build.summarise(genes).collect()[0])

    most_links = given.eligible_rows
    is_small = regions_wanted(settings, most_links) == 1 and numbering_fits(
        genes.sparkSession, most_links
    )
    size = None if is_small else size_for(genes, settings, summarise(), None)
    if size is None or size.regions == 1:
        with phase("Numbering the users", quiet=True):
            summary, churned = run_in_parallel(
                summarise, lambda: _store_blocks(rows, vectors, given, salt)
            )
        size = size_for(genes, settings, summary, churned.users)
        if size.regions == 1:
            return size, summary, churned
        rows.discard("blocks")

    summary = summarise()
    limits = limits_for(settings, summary.active)
    setup = Setup.of(
        size.regions, summary.active, summary.links, objective, limits, settings.max_invites, None
    )
    with (
        phase("Splitting the graph into regions", quiet=True),
        in_regions(rows, setup, WHOLE) as regions,
    ):
        regions.lay_out(WHOLE, vectors)
        return size, summary, _store_users(rows, layout.user_rows(regions.transport), given, salt)


def _store_history(rows: RunStore, given: Input, split: Split | None) -> None:
    """Store the links' features, for `explain` and `outcomes`, and the model, for a retry."""
    if (history := given.history) is None:
        return
    eligible = given.eligible if history.reunion_model else given.links.eligible
    if split:
        eligible = split.among_stored(eligible)
    if history.reunion_model is None:
        links = history.rows.join(eligible, "active, churned", "semi")
        rows.write(
            "link_history", 0, links.with_columns(probability="chance", worth_factor="1e0").frame
        )
        return
    links = eligible.with_columns(probability="probability * worth_factor")
    card = given.eligible.engine.rows(pa.table({"card": [history.reunion_model.model_dump_json()]}))
    run_in_parallel(
        lambda: rows.write("link_history", 0, links.frame),
        lambda: rows.write("run_models", 0, card.frame),
    )


def _store_blocks(rows: RunStore, vectors: DataFrame, given: Input, salt: int) -> Row:
    blocks = rows.write_and_read("blocks", WHOLE, block_rows(vectors))
    tasks = partitions_for(given.eligible_rows // 32)
    return _store_users(rows, user_rows(blocks, "worth" in given.values, tasks), given, salt)


def _store_users(rows: RunStore, users: DataFrame, given: Input, salt: int) -> Row:
    """List the numbered users in `churned_users`, and count them."""
    text_ids = given.report.text_ids
    names = None
    if text_ids or (given.links.users and given.links.users.has_segment):
        node = build.key_of("churned", text_ids, salt)
        links = (
            given.eligible
            if given.history and given.history.reunion_model
            else given.links.eligible
        )
        names = links.frame.selectExpr(f"{node} AS node", "churned", "segment")
    users = rows.write_and_read("churned_users", 0, build.named_users(users, names))
    keys = "count(DISTINCT node)" if text_ids else "count(1)"
    return users.selectExpr(
        "count(1) AS users", f"{keys} AS keys", "max(inviters) AS most"
    ).collect()[0]
