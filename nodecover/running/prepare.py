"""What a run stores before its generations: blocks, choices, pages and prices.

A step that is stored already is not computed again, so a run resumes by going through these anew.
"""

from pyspark.sql import functions as F

from nodecover.gene_table.blocks import block_rows
from nodecover.gene_table.rows import link_arrays
from nodecover.running.context import Run
from nodecover.solver.choices import BASELINES, PAGES, START
from nodecover.store.formats import PAGES_STEP, PRICES_STEP, is_first
from nodecover.store.schema import PAGED, WHOLE
from nodecover.tasks.bound import price_rows
from nodecover.tasks.choices import choice_rows
from nodecover.tasks.pages import paged_genes

Choices = dict[str, float]  # the fitness of each stored choice, by name


def store_blocks(run: Run, step: int) -> None:
    graph = run.whole_graph if step == WHOLE else run.graph
    rows = block_rows(graph.genes, [*link_arrays(graph)], run.limits, run.dice.of("random"))
    run.rows.write("blocks", step, rows)


def store_choices(run: Run) -> Choices:
    rows = choice_rows(run.whole_sweeps, run.settings.method, run.dice.of("pages").seed)
    found = run.rows.keep("choices", 0, rows).groupBy("name").agg(F.max("fitness"))
    return {row[0]: row[1] for row in found.collect()}


def store_pages(run: Run) -> None:
    if not is_first(run.record):
        places = run.choice(START if run.settings.method in BASELINES else PAGES)
        pages = paged_genes(run.whole_graph, places).withColumn("planned", F.lit(None))
        run.rows.write("pages", PAGES_STEP, pages)
    store_blocks(run, PAGED)


def store_prices(run: Run, choices: Choices) -> float:
    """Returns the bound that they prove."""
    rows = price_rows(run.whole_sweeps, run.choice(START).select("gene"), choices[START])
    stored = run.rows.keep("prices", PRICES_STEP, rows)
    return float(stored.where(F.col("bound").isNotNull()).select("bound").collect()[0][0])
