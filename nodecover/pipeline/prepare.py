"""What a run stores before its generations: blocks, choices, pages and prices.

A step that is stored already is not computed again, so a run resumes by going through these anew.
"""

from pyspark.sql import functions as F

from nodecover.genetic.gene_table.blocks import block_rows, gene_vectors
from nodecover.genetic.gene_table.rows import link_arrays
from nodecover.pipeline import regional
from nodecover.pipeline.context import Run
from nodecover.pipeline.tasks.bound import price_rows
from nodecover.pipeline.tasks.pages import paged_genes
from nodecover.pipeline.tasks.starts import choice_rows
from nodecover.solver.choices import BASELINES, PAGES, START
from nodecover.store.formats import PAGES_STEP, PRICES_STEP
from nodecover.store.schema import PAGED

Choices = dict[str, float]  # the fitness of each stored choice, by name


def store_choices(run: Run) -> Choices:
    if run.regions == 1:
        rows = choice_rows(run.whole_sweeps, run.settings.method, run.dice.of("pages").seed)
        run.rows.write("choices", 0, rows)
    elif not run.rows.has("choices", 0):
        regional.store_choices(run)
    found = run.rows.read("choices", 0).groupBy("name").agg(F.max("fitness"))
    return {row[0]: row[1] for row in found.collect()}


def store_pages(run: Run) -> None:
    places = run.choice(START if run.settings.method in BASELINES else PAGES)
    pages = paged_genes(run.whole_graph, places).withColumn("planned", F.lit(None))
    run.rows.write("pages", PAGES_STEP, pages)
    graph = run.graph
    genes = gene_vectors(graph.genes, [*link_arrays(graph)], run.limits, run.dice.of("random"))
    if run.regions == 1:
        run.rows.write("blocks", PAGED, block_rows(genes))
        return
    with regional.regions_of(run, PAGED) as regions:
        regions.lay_out(PAGED, genes)


def store_prices(run: Run, choices: Choices) -> float:
    """Returns the bound that they prove."""
    if run.regions == 1:  # otherwise they came with the choices
        rows = price_rows(run.whole_sweeps, run.choice(START).select("gene"), choices[START])
        run.rows.write("prices", PRICES_STEP, rows)
    stored = run.rows.read("prices", PRICES_STEP)
    return float(stored.where(F.col("bound").isNotNull()).select("bound").collect()[0][0])
