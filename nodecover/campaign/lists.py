"""The ranked friend list of each chosen user.

A friend whom several chosen users share has one *lead* list, that of the likeliest inviter. On each
list the leads come first, so the top of a list is not spent on friends whom others invite too.
Under `--max-invites K` a friend stays on the lists of its K likeliest inviters.
"""

from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.ordering import with_leads, with_ranks
from nodecover.genetic.gene_table.rows import genes_of, links_of, partitions_for
from nodecover.genetic.gene_table.table import Graph
from nodecover.session.exchange import shuffle_and_apply

FEW_TASKS = 16  # with more, counting the members' links costs less than the tasks that it saves
IS_LIKELY = "worth * probability > 0"


def friend_lists(graph: Graph, members: DataFrame, only_likely: bool = False) -> DataFrame:
    """Return `(gene, active, node, rank, lead, probability)`, in two shuffles of the members' links."""
    genes = genes_of(members, graph)
    links = links_of(genes, graph, "gene", "active", "degree", probability=True)
    if only_likely:
        links = links.where(IS_LIKELY)
    if (tasks := graph.partitions) > FEW_TASKS:
        tasks = partitions_for(genes.selectExpr("coalesce(sum(degree), 0)").collect()[0][0])
    return ranked_links(links, graph, tasks)


def ranked_links(links: DataFrame, graph: Graph, tasks: int) -> DataFrame:
    """Rank as `friend_lists` does, given `(gene, active, degree, churned, probability, worth)`."""
    steps = ("churned", partial(with_leads, max_invites=graph.max_invites)), ("gene", with_ranks)
    links = links.selectExpr(
        "gene",
        "nullif(active, string(gene)) AS active",
        "degree",
        "churned",
        "probability",
        "worth",
        "xxhash64(gene, churned) AS tie_break",
    )
    schema = (
        "gene bigint, active string, churned bigint, rank int, lead boolean, probability double"
    )
    probability = "double(NULL)" if graph.facts.top_probability is None else "probability"
    return shuffle_and_apply(links, steps, tasks, schema).selectExpr(
        "gene",
        "coalesce(active, string(gene)) AS active",
        "churned AS node",
        "rank",
        "lead",
        f"{probability} AS probability",
    )


def named(rows: DataFrame, names: DataFrame | None) -> DataFrame:
    """Add the id `churned` of each `node`. `names` has both, unless the ids are the keys."""
    if names is None:
        return rows.withColumn("churned", F.col("node").cast("string"))
    return rows.join(names.hint("merge"), "node", "inner")
