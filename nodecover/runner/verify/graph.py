"""The stored graph, its users, its pages and its holdout."""

from collections.abc import Iterator

from pyspark.sql import functions as F

from nodecover.campaign.rules import lot
from nodecover.genes import build
from nodecover.genes.rows import links_of
from nodecover.runner.context import Run
from nodecover.runner.ingest import held_out_digest
from nodecover.runner.verify.comparing import differ


def check_graph(run: Run, has_started: bool) -> Iterator[str]:
    genes, facts = run.rows.read("genes", 0), run.record.graph
    found = build.summarise(genes).collect()[0]
    if (found.fingerprint, found.links) != (facts.fingerprint, facts.links):
        yield "the stored graph does not match its fingerprint"
    users = run.rows.read("churned_users", 0).select("node", "inviters", "worth")
    if differ(users, build.recounted_users(genes, facts.top_worth is not None)):
        yield "churned_users does not match the stored graph"
    if run.is_paged and has_started:
        shown, every = (
            links_of(graph.genes, graph, "gene", "active", probability=True)
            for graph in (run.graph, run.whole_graph)
        )
        too_long = run.graph.genes.where(F.size("neighbours") > (run.settings.list_size or 0))
        if not (shown.exceptAll(every).isEmpty() and too_long.isEmpty()):
            yield "pages has a page that is too long, or a link that the graph does not have"
    if run.settings.holdout and not _holdout_is_whole(run):
        yield "holdout_links does not match the users who were held out"


def _holdout_is_whole(run: Run) -> bool:
    held, friends = run.rows.read("holdout_links", 0), run.rows.read("churned_users", 0)
    digest, is_held = held_out_digest(held), lot(run.settings.holdout_salt) < run.settings.holdout
    if run.record.held_out is not None:
        is_whole = digest == run.record.held_out
    else:  # format 1 recorded only the rows set aside, with any duplicates among them
        count, set_aside = int(digest.partition(":")[0]), run.record.input.set_aside
        rows, has_repeats = (
            set_aside.get("holdout", 0),
            any("duplicates" in why for why in set_aside),
        )
        is_whole = min(1, rows) <= count <= rows if has_repeats else count == rows
    return is_whole and held.where(~is_held).isEmpty() and friends.where(is_held).isEmpty()
