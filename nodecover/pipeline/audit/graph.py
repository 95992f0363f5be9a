"""Audit the stored graph, its churned users and the table `pages`."""

from collections.abc import Iterator

from pyspark.sql import functions as F

from nodecover.genetic.gene_table import build
from nodecover.genetic.gene_table.rows import links_of
from nodecover.pipeline.audit.comparing import rows_differ
from nodecover.pipeline.context import Run
from nodecover.pipeline.ingest.arms import fingerprint_of


def check_graph(run: Run, has_started: bool) -> Iterator[str]:
    genes = run.rows.read("genes", 0)
    facts = run.record.graph
    summary = build.summarise(genes).collect()[0]
    if (summary.fingerprint, summary.links) != (facts.fingerprint, facts.links):
        yield "the stored graph does not match its fingerprint"
    users = run.rows.read("churned_users", 0).select("node", "inviters", "worth")
    if rows_differ(users, build.recounted_users(genes, facts.top_worth is not None)):
        yield "churned_users does not match the stored graph"
    if run.record.versus and run.other_arm:
        fingerprint = fingerprint_of(run.other_arm.users, run.other_arm.links)
        if fingerprint != run.record.versus.fingerprint:
            yield "the other arm's plan does not match its fingerprint"
    if run.is_paged and has_started:
        listed_links, all_links = (
            links_of(graph.genes, graph, "gene", "active", probability=True)
            for graph in (run.graph, run.whole_graph)
        )
        too_long = run.graph.genes.where(F.size("neighbours") > (run.settings.list_size or 0))
        if not (listed_links.exceptAll(all_links).isEmpty() and too_long.isEmpty()):
            yield "pages has a list that is too long, or a link that the graph does not have"
