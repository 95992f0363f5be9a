"""Split the gene table into the stored regions and shards. No task sees more than its share."""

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
from nodecover.pipeline.tasks.transport import (
    SCHEMA,
    STORED,
    SparkTransport,
    addressed,
    pack,
    unpack,
)
from nodecover.session.exchange import Work, shuffle_and_apply
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.compiled import Integers
from nodecover.solver.problem import offsets
from nodecover.solver.regions import partitioning
from nodecover.solver.regions.layout import lay_out_region, lay_out_shard
from nodecover.solver.regions.rounds import SELF, Arrays, Inbox, Node, Setup, Side


def layout_rows(transport: SparkTransport, genes: DataFrame) -> DataFrame:
    """Return the rows of the `regions` table, given the output of `gene_table.blocks.gene_vectors`."""
    setup = transport.setup
    parts = partitions_for(4 * transport.setup.genes)
    assignment = _assign_regions(transport, genes).repartition(parts, "gene").hint("shuffle_hash")
    placed = genes.repartition(parts, "gene").join(assignment, "gene", "left")
    by_hash = F.pmod(F.xxhash64("gene"), setup.regions).cast("int")  # for a gene with no link
    regions = transport.by_node(placed.withColumn("node", F.coalesce("node", by_hash)))
    messages = transport.keep(map_partitions(regions, partial(_lay_out_regions, setup), SCHEMA))
    is_for_shard = F.col("side") == int(Side.SHARD)
    shards = map_partitions(
        transport.by_node(messages.where(is_for_shard)), _lay_out_shards, SCHEMA
    )
    return messages.where(~is_for_shard).unionByName(shards).drop("channel")


def user_rows(transport: SparkTransport) -> DataFrame:
    """Return a row for each churned user, as `gene_table.blocks.user_rows` does for one region."""
    schema = "node bigint, inviters bigint, worth double"
    return transport.rows(None, Side.SHARD, _users, schema, "churned", "inviters", "worth")


def _assign_regions(transport: SparkTransport, genes: DataFrame) -> DataFrame:
    """Return `(gene, node)`. Regions are runs of genes in label order, cut to equal numbers of links."""
    setup = transport.setup
    tasks = partitions_for(min(setup.links, partitioning.VOTERS * setup.genes))
    steps = [
        ("voter", _on_arrays(partitioning.label_voters)),
        ("gene", _on_arrays(partitioning.label_genes)),
    ] * partitioning.ROUNDS
    steps[-1] = "gene", _on_arrays(partitioning.sort_keys)
    schema = "gene bigint, score bigint"
    voters = genes.select("gene", "neighbours")
    scores = transport.keep(shuffle_and_apply(voters, steps, tasks, schema, _votes))
    # A gene is drawn with a probability in proportion to its weight, and then stands for `step` of it.
    step = 1 + (setup.links + partitioning.GENE_WEIGHT * setup.genes) // (
        partitioning.SAMPLE * setup.regions
    )
    weight = F.col("degree").cast("bigint") + partitioning.GENE_WEIGHT
    sampled = genes.where(F.pmod(F.xxhash64("gene"), step) < weight)
    sampled = sampled.select("gene", F.greatest(weight, F.lit(step)).alias("weight"))
    sample = scores.join(F.broadcast(sampled), "gene", "inner").repartition(1)
    rows = map_partitions(sample, partial(_region_starts, setup.regions), "score bigint").collect()
    cuts = np.array([row.score for row in rows], np.int64)
    return map_partitions(scores, partial(_region_by_score, cuts), "gene bigint, node int")


def _region_starts(regions: int, batches: Batches) -> Iterator[Columns]:
    for table in _as_one_table(batches):
        scores, weights = (table[name].to_numpy() for name in ("score", "weight"))
        yield {"score": partitioning.region_starts(scores, weights, regions)}


def _region_by_score(cuts: Integers, batches: Batches) -> Iterator[Columns]:
    for batch in batches:
        yield {"gene": batch["gene"], "node": np.searchsorted(cuts, batch["score"], "right")}


def _as_one_table(batches: Batches) -> Iterator[pa.Table]:
    """Yield a task's batches as one table, or nothing if it has no rows."""
    if filled := [batch for batch in batches if len(batch)]:
        yield pa.Table.from_batches(filled)


def _votes(genes: pa.Table) -> pa.Table:
    starts = offsets(pc.list_value_length(genes["neighbours"]).to_numpy())
    friends = pc.list_flatten(genes["neighbours"]).to_numpy()
    return pa.table(partitioning.first_votes(genes["gene"].to_numpy(), starts, friends))


def _on_arrays(step: Callable[[Arrays], Arrays]) -> Work:
    return lambda rows: pa.table(step({name: rows[name].to_numpy() for name in rows.column_names}))


def _lay_out_regions(setup: Setup, batches: Batches) -> Iterator[Columns]:
    for table in _as_one_table(batches):
        nodes = table["node"].to_numpy()
        keys = table["gene"].to_numpy()
        for node in np.unique(nodes):
            indices = np.flatnonzero(nodes == node)
            rows = table.take(indices[np.argsort(keys[indices])])
            names = {*table.column_names}
            genes = {n: rows[n].to_numpy().astype(PER_GENE[n]) for n in PER_GENE if n in names}
            links = {n: pc.list_flatten(rows[n]).to_numpy() for n in LINK_ARRAYS if n in names}
            del rows
            yield from pack(
                addressed(STORED, Side.REGION, node, lay_out_region(setup, genes, links))
            )


def _lay_out_shards(batches: Batches) -> Iterator[Columns]:
    for node, channels in unpack(batches).items():
        stored = lay_out_shard(channels.pop(STORED))
        yield from pack(
            (STORED, Side.SHARD, node, sender, arrays) for sender, arrays in stored.items()
        )


def _users(shard: Node, _inbox: Inbox) -> Iterator[Columns]:
    own = shard.stored[SELF]
    worth = own.get("worth", np.ones(len(own["churned"])))
    yield {"node": own["churned"], "inviters": own["inviters"], "worth": worth}
