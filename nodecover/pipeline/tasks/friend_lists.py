"""Cut the gene table down to the friends that each active user would be shown under `--list-size`.

Every method then runs on that table unchanged, and every figure counts only listed friends. The bound
is still taken on the whole graph.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.build import strength
from nodecover.genetic.gene_table.rows import coalesce_if_small, link_arrays
from nodecover.genetic.gene_table.table import LINK_ARRAYS, Graph


def genes_cut_to_lists(graph: Graph, choices: DataFrame) -> DataFrame:
    """Return the gene table, with each gene's links cut down to its `places` in `choices`.

    `places` is NULL where all links fit on every list. A gene that is not in `choices` keeps no links.
    """

    def listed_part(name: str) -> Column:
        cut = F.transform("places", lambda place: F.col(name)[place])
        return F.when(F.col("places").isNull() | F.col(name).isNull(), F.col(name)).otherwise(cut)

    lists = choices.select("gene", "places", F.lit(True).alias("planned"))
    no_places = F.array().cast("array<int>")
    return (
        coalesce_if_small(graph.genes, graph)
        .join(lists, "gene", "left")
        .withColumn("places", F.when(F.col("planned"), F.col("places")).otherwise(no_places))
        .withColumns({name: listed_part(name) for name in LINK_ARRAYS})
        .withColumn("degree", F.size("neighbours"))
        .withColumn("strength", strength([*link_arrays(graph)][1:]))
        .select(*graph.genes.columns)
    )
