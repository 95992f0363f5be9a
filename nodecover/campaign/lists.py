"""The ranked friend list of each chosen user.

A friend whom several chosen users share has one *lead* list, that of the likeliest inviter. On each
list the leads come first, so the top of a page is not spent on friends whom others invite too.
Under `--max-invites K` a friend stays on the lists of its K likeliest inviters.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.gene_table.rows import genes_of, links_of, shuffle
from nodecover.gene_table.table import Graph


def friend_lists(graph: Graph, members: DataFrame) -> DataFrame:
    """`(gene, active, node, rank, lead, probability)`. Two shuffles of the members' links."""
    links = links_of(genes_of(members, graph), graph, "gene", "active", "degree", probability=True)
    return ranked_links(links, graph)


def ranked_links(links: DataFrame, graph: Graph) -> DataFrame:
    """As `friend_lists`, of `(gene, active, degree, churned, probability, worth)`."""
    # Equally likely inviters are told apart by the length of their lists, then by a hash.
    likeliest = "ORDER BY probability DESC, degree, xxhash64(gene, churned), gene"
    best_first = "ORDER BY lead DESC, worth * probability DESC, churned"
    probability = "double(NULL)" if graph.facts.top_probability is None else "probability"
    return (
        shuffle(links, graph, "churned")
        .selectExpr("*", f"row_number() OVER (PARTITION BY churned {likeliest}) AS place")
        .where(F.col("place") <= graph.max_invites if graph.max_invites else F.lit(True))
        .withColumn("lead", F.col("place") == 1)
        .transform(shuffle, graph, "gene")
        .selectExpr(
            "gene",
            "active",
            "churned AS node",
            f"row_number() OVER (PARTITION BY gene {best_first}) AS rank",
            "lead",
            f"{probability} AS probability",
        )
    )


def named(rows: DataFrame, names: DataFrame | None) -> DataFrame:
    """Add the id `churned` of each `node`. `names` has both, unless the ids are the keys."""
    if names is None:
        return rows.withColumn("churned", F.col("node").cast("string"))
    return rows.join(names.hint("merge"), "node", "inner")
