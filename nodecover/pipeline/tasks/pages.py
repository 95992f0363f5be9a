"""Pages: which of its friends each active user would be shown, when a page holds at most L.

The result is a gene table whose neighbours are the pages. Every method then runs on it unchanged,
and every figure counts only listed friends. The bound is still taken on the whole graph.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.build import strength
from nodecover.genetic.gene_table.rows import gather, link_arrays
from nodecover.genetic.gene_table.table import LINK_ARRAYS, Graph


def paged_genes(graph: Graph, choices: DataFrame) -> DataFrame:
    """The gene table, with the genes of `choices` cut down to their `places`.

    Where no gene has more than a page, `places` is NULL. A gene that nobody can choose has no links.
    """

    def page(name: str) -> Column:
        cut = F.transform("places", lambda place: F.col(name)[place])
        return F.when(F.col("places").isNull() | F.col(name).isNull(), F.col(name)).otherwise(cut)

    paged = choices.select("gene", "places", F.lit(True).alias("planned"))
    nothing = F.array().cast("array<int>")
    return (
        gather(graph.genes, graph)
        .join(paged, "gene", "left")
        .withColumn("places", F.when(F.col("planned"), F.col("places")).otherwise(nothing))
        .withColumns({name: page(name) for name in LINK_ARRAYS})
        .withColumn("degree", F.size("neighbours"))
        .withColumn("strength", strength([*link_arrays(graph)][1:]))
        .select(*graph.genes.columns)
    )
