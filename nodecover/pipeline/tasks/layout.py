"""From the gene table to the stored regions and shards. No task sees more than its share."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.blocks import PER_GENE
from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.genetic.gene_table.table import LINK_ARRAYS
from nodecover.pipeline.tasks.post import SCHEMA, STORED, SparkPost, addressed, pack, unpack
from nodecover.session.exchange import Work, regrouped
from nodecover.session.ranking import running_total
from nodecover.session.tasks import Batches, Columns, in_tasks
from nodecover.solver.problem import offsets
from nodecover.solver.regions import borders
from nodecover.solver.regions.layout import lay_out_region, lay_out_shard
from nodecover.solver.regions.rounds import SELF, Cells, Inbox, Node, Setup, Side


def layout_rows(post: SparkPost, genes: DataFrame) -> DataFrame:
    """`genes` is as `gene_table.blocks.gene_vectors` gives it."""
    placed = post.by_node(genes.join(_homes(post, genes), "gene", "inner"))
    regions = placed.sortWithinPartitions("node", "gene")
    letters = post.keep(in_tasks(regions, partial(_regions, post.setup), SCHEMA))
    is_for_shard = F.col("side") == int(Side.SHARD)
    shards = in_tasks(post.by_node(letters.where(is_for_shard)), _shards, SCHEMA)
    return letters.where(~is_for_shard).unionByName(shards).drop("lane")


def user_rows(post: SparkPost) -> DataFrame:
    """As `gene_table.blocks.user_rows`."""
    schema = "node bigint, inviters bigint, worth double"
    return post.rows(None, Side.SHARD, _users, schema, "churned", "inviters", "worth")


def _homes(post: SparkPost, genes: DataFrame) -> DataFrame:
    """`(gene, node)`: runs of genes in the order of their labels, with equally many links."""
    setup = post.setup
    tasks = partitions_for(min(setup.links, borders.VOTERS * setup.genes))
    steps = [
        ("voter", _on_arrays(borders.told)),
        ("gene", _on_arrays(borders.relabelled)),
    ] * borders.ROUNDS
    steps[-1] = "gene", _on_arrays(borders.placed)
    scores = regrouped(
        genes.select("gene", "neighbours"), steps, tasks, "gene bigint, score double", _votes
    )
    anywhere = F.shiftrightunsigned(F.xxhash64("gene"), 12)  # for a gene with no link
    places = post.keep(
        genes.select("gene", "degree")
        .join(scores, "gene", "left")
        .withColumn("score", F.coalesce("score", anywhere))
    )
    weight = f"degree + {borders.GENE_WEIGHT}L"
    ranked = running_total(places, setup.genes, weight=weight)
    total = places.selectExpr(f"sum({weight})").collect()[0][0]
    return ranked.selectExpr("gene", f"int((running - 1) * {setup.regions} div {total}) AS node")


def _whole(batches: Batches) -> Iterator[pa.Table]:
    if held := [batch for batch in batches if len(batch)]:
        yield pa.Table.from_batches(held)


def _votes(genes: pa.Table) -> pa.Table:
    starts = offsets(pc.list_value_length(genes["neighbours"]).to_numpy())
    friends = pc.list_flatten(genes["neighbours"]).to_numpy()
    return pa.table(borders.votes(genes["gene"].to_numpy(), starts, friends))


def _on_arrays(step: Callable[[Cells], Cells]) -> Work:
    return lambda rows: pa.table(step({name: rows[name].to_numpy() for name in rows.column_names}))


def _regions(setup: Setup, batches: Batches) -> Iterator[Columns]:
    for table in _whole(batches):
        nodes, first, counts = np.unique(table["node"], return_index=True, return_counts=True)
        for node, rows in zip(nodes, map(table.slice, first, counts), strict=True):
            names = {*rows.column_names}
            genes = {n: rows[n].to_numpy().astype(PER_GENE[n]) for n in PER_GENE if n in names}
            links = {n: pc.list_flatten(rows[n]).to_numpy() for n in LINK_ARRAYS if n in names}
            yield from pack(
                addressed(STORED, Side.REGION, node, lay_out_region(setup, genes, links))
            )


def _shards(batches: Batches) -> Iterator[Columns]:
    for node, lanes in unpack(batches).items():
        stored = lay_out_shard(lanes.pop(STORED))
        yield from pack((STORED, Side.SHARD, node, at, cells) for at, cells in stored.items())


def _users(shard: Node, _inbox: Inbox) -> Iterator[Columns]:
    own = shard.stored[SELF]
    worth = own.get("worth", np.ones(len(own["churned"])))
    yield {"node": own["churned"], "inviters": own["inviters"], "worth": worth}
