"""The graph as plain bytes for the kernels: vectors cut into rows of `(vector, start, data)`.

Genes are numbered in order of key, and churned users as they first appear there, so the bytes
depend on no partitioning. Rows say where they belong, and can be read in any order.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.rows import cost_steps, segment_number
from nodecover.session.exchange import repartition_by_node
from nodecover.session.randomness import SeededHash
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.limits import Limits
from nodecover.solver.numbering import Numbering

PER_GENE = {
    "gene": "<i8",
    "degree": "<i4",
    "required": "?",
    "compared": "?",
    "cost": "<f8",
    "segment": "<i4",
    "lot": "<f8",  # a random number, which orders the genes for the random baseline
}
PER_LINK = {"user": "<i4", "probability": "<f8"}
PER_USER = {"churned": "<i8", "inviters": "<i4", "worth": "<f8"}
TYPES = PER_GENE | PER_LINK | PER_USER

CHUNK_BYTES = 1 << 14  # bytes; Spark reads 4,096 rows at a time, and hands Python up to 10,000
BATCH_LINKS = 1 << 20  # links; fewer would leave many rows far short of a chunk


def gene_vectors(
    genes: DataFrame, arrays: list[str], limits: Limits, seeded_hash: SeededHash
) -> DataFrame:
    """Select what a kernel needs of each gene. `arrays` names the link arrays that the objective needs."""
    traits = {}
    if limits.cost_step:
        traits["cost"] = cost_steps(limits)
    if limits.segments:
        traits["segment"] = segment_number(limits)
    # Spark writes a column of NULL arrays to Arrow in time quadratic in the batch, so none is sent.
    return genes.select(
        "gene",
        "degree",
        "required",
        F.col("compared").isNotNull().alias("compared"),
        F.expr(seeded_hash.uniform("gene")).alias("lot"),
        *(column.alias(name) for name, column in traits.items()),
        *arrays,
    )


def block_rows(vectors: DataFrame) -> DataFrame:
    """Encode the result of `gene_vectors` as rows of bytes. It takes one sort, in one task."""
    ordered = vectors.repartition(1).sortWithinPartitions("gene")
    return map_partitions(ordered, _encode, "vector string, start bigint, data binary")


def _encode(batches: Batches) -> Iterator[Columns]:
    """Number the churned users as they appear, and yield every vector in chunks."""
    numbering = Numbering()
    genes = links = 0  # how many have been written
    inviters = np.zeros(0, np.int32)
    for table in _merge_batches(batches):
        flat = {
            name: pc.list_flatten(table[name]).to_numpy()
            for name in ("neighbours", "probabilities", "worths")
            if name in table.column_names
        }
        known = numbering.count
        users = numbering.number(flat["neighbours"])
        if len(inviters) < numbering.count:
            inviters = np.pad(inviters, (0, 2 * numbering.count - len(inviters)))
        np.add.at(inviters, users, np.int32(1))
        for name in table.column_names:
            if name in PER_GENE:
                yield _chunks(name, genes, table[name].to_numpy())
        yield _chunks("user", links, users)
        if "probabilities" in flat:
            yield _chunks("probability", links, flat["probabilities"])
        if "worths" in flat:
            new = users >= known
            worths = np.empty(numbering.count - known)
            worths[users[new] - known] = flat["worths"][new]
            # Cut where the keys are cut below, so that `user_rows` gets both in the same task.
            for start in range(known - known % BATCH_LINKS, numbering.count, BATCH_LINKS):
                part = slice(max(0, start - known), start + BATCH_LINKS - known)
                yield _chunks("worth", known + part.start, worths[part])
        genes += len(table)
        links += len(users)
    for start in range(0, numbering.count, BATCH_LINKS):
        part = slice(start, min(numbering.count, start + BATCH_LINKS))
        yield _chunks("churned", start, numbering.keys[part])
        yield _chunks("inviters", start, inviters[part])


def _merge_batches(batches: Batches) -> Iterator[pa.Table]:
    """Merge the batches into tables of at least `BATCH_LINKS` links, except for the last."""
    pending = []
    links = 0
    for batch in batches:
        pending.append(batch)
        links += pc.sum(batch["degree"]).as_py() or 0
        if links >= BATCH_LINKS:
            yield pa.Table.from_batches(pending)
            pending = []
            links = 0
    if pending:
        yield pa.Table.from_batches(pending)


def _chunks(name: str, start: int, values: NDArray[Any]) -> Columns:
    values = values.astype(TYPES[name], copy=False)
    size = CHUNK_BYTES // values.itemsize
    starts = np.arange(0, len(values), size)
    return {
        "vector": [name] * len(starts),
        "start": start + starts,
        "data": [values[at : at + size].tobytes() for at in starts],
    }


def chunks_of(batches: Batches) -> Iterator[tuple[str, int, NDArray[Any]]]:
    """Decode rows of bytes, and yield each row's vector name, start and values."""
    for batch in batches:
        names, starts = batch["vector"].to_pylist(), batch["start"].to_pylist()
        for name, start, data in zip(names, starts, batch["data"], strict=True):
            yield name, start, np.frombuffer(data.as_buffer(), TYPES[name])


def user_rows(blocks: DataFrame, has_worth: bool, tasks: int = 1) -> DataFrame:
    """Return `(node, inviters, worth)` of every churned user, without a pass over the links."""

    def unpack(batches: Batches) -> Iterator[Columns]:
        parts: dict[str, dict[int, NDArray[Any]]] = {name: {} for name in PER_USER}
        for name, start, values in chunks_of(batches):
            parts[name][start] = values
        node, inviters, worth = (
            np.concatenate([chunks[at] for at in sorted(chunks)]) if chunks else np.zeros(0)
            for chunks in parts.values()
        )
        yield {
            "node": node,
            "inviters": inviters,
            "worth": worth if has_worth else np.ones(len(node)),
        }

    rows = blocks.where(F.col("vector").isin(*PER_USER))
    parts = rows.withColumn("node", F.expr(f"int(start div {BATCH_LINKS})"))
    rows = repartition_by_node(parts, tasks) if tasks > 1 else rows.coalesce(1)
    return map_partitions(rows, unpack, "node bigint, inviters bigint, worth double")
