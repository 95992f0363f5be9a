"""The ranked friend list of each chosen user.

A friend whom several chosen users share has one *lead* list, that of the likeliest inviter. On each
list the leads come first, so the top of a page is not spent on friends whom others invite too.
"""

from pyspark.sql import DataFrame

from nodecover.genes.table import Graph


def friend_lists(graph: Graph, members: DataFrame) -> DataFrame:
    """`(gene, active, node, rank, lead, probability)`. Two shuffles of the members' links."""
    # Equally likely inviters are told apart by the length of their lists, then by a hash.
    likeliest = "ORDER BY probability DESC, degree, xxhash64(gene, churned), gene"
    best_first = "ORDER BY lead DESC, worth * probability DESC, churned"
    probability = "double(NULL)" if graph.facts.top_probability is None else "probability"
    return (
        graph.links(graph.genes_of(members), "gene", "active", "degree", probability=True)
        .transform(graph.shuffle, "churned")
        .selectExpr("*", f"row_number() OVER (PARTITION BY churned {likeliest}) = 1 AS lead")
        .transform(graph.shuffle, "gene")
        .selectExpr(
            "gene",
            "active",
            "churned AS node",
            f"row_number() OVER (PARTITION BY gene {best_first}) AS rank",
            "lead",
            f"{probability} AS probability",
        )
    )
