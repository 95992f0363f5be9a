"""Run the rounds of a graph in regions as Spark jobs, with a shuffle to the shards and one to the regions.

A message's arrays travel as rows of bytes that say where they belong, so no task needs them in order.
Each step of a round has a *channel* of its own. A round's output is a snapshot, which is deleted once
no program holds its result.

Where the workers can open the store's files, each reads its own part of the layout, and only the names
of those files are shuffled. Elsewhere the parts that a round needs go through its shuffles too.
"""

import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray
from pyarrow import parquet
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.blocks import CHUNK_BYTES
from nodecover.session.exchange import repartition_by_node
from nodecover.session.snapshots import Snapshots
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.regions.layout import ON_DEMAND
from nodecover.solver.regions.rounds import (
    SELF,
    Compute,
    Inbox,
    Message,
    Node,
    RoundResult,
    Setup,
    Side,
    Step,
)

SCHEMA = (
    "channel int, side int, node int, sender int, name string, kind string, size bigint, "
    "start bigint, data binary"
)
STORED = -1  # the layout's channel; a step's channel is its index in the round
_IN_FILE = -2  # a row that stands for a vector of the layout, and whose `kind` is its file
_COLUMNS = [column.split()[0] for column in SCHEMA.split(", ")]
_LINKS_PER_TASK = 250_000  # smaller regions share a task
_ROWS_AT_ONCE = 512
# Small row groups let a scan for one side's messages skip the others.
_SNAPSHOT = {"parquet.block.size": "4194304", "parquet.enable.dictionary#data": "false"}

Inboxes = dict[int, dict[int, Inbox]]  # by node and channel
# A message with its address: the channel, side, node, sender and arrays.
Addressed = tuple[int, int, int, int, Mapping[str, ArrayLike]]


@dataclass(frozen=True, eq=False)
class _RoundOutput:
    """The saved rows of a round. A weak reference to this object tells when they can be deleted."""

    rows: DataFrame


class _Messages(NamedTuple):
    output: _RoundOutput
    channel: int


class SparkTransport:
    """The `Transport` that delivers messages by shuffles."""

    def __init__(self, setup: Setup, snapshots: Snapshots) -> None:
        self.setup = setup
        self._snapshots = snapshots
        self._layout: DataFrame | None = None
        self._is_local = False
        self._outputs: list[tuple[weakref.ref[_RoundOutput], Snapshots]] = []

    def open(self, layout: DataFrame, is_local: bool) -> None:
        """Use this stored layout. `is_local` says that the workers can open its files."""
        self._layout = layout
        self._is_local = is_local

    @cached_property
    def _stored(self) -> DataFrame:
        assert self._layout is not None
        if not self._is_local:
            return self._layout.withColumn("channel", F.lit(STORED))
        files = self._layout.select("side", "node", "name", F.input_file_name().alias("kind"))
        constants = (
            f"{_IN_FILE} AS channel",
            "0 AS sender",
            "0L AS size",
            "0L AS start",
            "X'' AS data",
        )
        return self.keep(files.distinct().selectExpr("*", *constants).coalesce(1))

    def round(self, steps: Sequence[Step]) -> list[RoundResult]:
        self._drop_unused_outputs()
        parts: list[DataFrame] = []
        for side in (Side.SHARD, Side.REGION):
            computes = {
                index: compute
                for index, step in enumerate(steps)
                if (compute := step.compute_of(side))
            }
            if computes:
                rows = self._inputs(side, {index: steps[index] for index in computes}, parts)
                parts = [
                    map_partitions(rows, partial(_compute, self.setup, side, computes), SCHEMA)
                ]
        output = self._save_output(parts[0])
        report_rows = output.rows.where(F.col("side") == int(Side.DRIVER)).toArrow().to_batches()
        reports = unpack(report_rows)
        return [
            RoundResult(
                _Messages(output, index), reports[Side.REGION][index], reports[Side.SHARD][index]
            )
            for index in range(len(steps))
        ]

    def rows(
        self,
        result: RoundResult | None,
        side: Side,
        make_rows: Callable[[Node, Inbox], Iterable[Columns]],
        schema: str,
        *needs: str,
    ) -> DataFrame:
        """Return the rows that `make_rows` yields on each node. Hold `result` until they have been read."""
        rows = self._inputs(side, {0: Step(result, None, None, needs)}, [])
        return map_partitions(rows, partial(_make_rows, self.setup, make_rows), schema)

    def send_members(self, genes: DataFrame) -> RoundResult:
        """Send each region the keys of its own genes among `genes`, as `members`."""
        assert self._layout is not None
        gene_regions = map_partitions(
            self._layout.where("name = 'gene'"), _gene_regions, "gene bigint, node int"
        )
        rows = self.by_node(gene_regions.join(genes.select("gene"), "gene", "left_semi"))
        return RoundResult(
            _Messages(self._save_output(map_partitions(rows, _member_messages, SCHEMA)), 0), {}, {}
        )

    def by_node(self, rows: DataFrame) -> DataFrame:
        return repartition_by_node(
            rows, min(self.setup.regions, max(2, self.setup.links // _LINKS_PER_TASK))
        )

    def keep(self, rows: DataFrame) -> DataFrame:
        """Write the rows to a snapshot that lasts until `close`, and return them as read back."""
        return self._snapshots.materialize(rows)

    def _drop_unused_outputs(self) -> None:
        for output, snapshot in [*self._outputs]:
            if output() is None:
                snapshot.clear()
                self._outputs.remove((output, snapshot))

    def close(self) -> None:
        for snapshot in (*(snapshot for _, snapshot in self._outputs), self._snapshots):
            snapshot.clear()

    def _save_output(self, rows: DataFrame) -> _RoundOutput:
        snapshot = self._snapshots.new_scope()
        try:
            output = _RoundOutput(snapshot.materialize(rows, **_SNAPSHOT))
        except BaseException:
            snapshot.clear()
            raise
        self._outputs.append((weakref.ref(output), snapshot))
        return output

    def _inputs(self, side: Side, steps: dict[int, Step], extra: list[DataFrame]) -> DataFrame:
        """Return the layout and the earlier messages that the steps need on `side`, shuffled by node."""
        is_for_side = F.col("side") == int(side)
        channels = defaultdict[_RoundOutput, list[Column]](list)
        for index, step in steps.items():
            if step.previous:
                assert isinstance(step.previous.messages, _Messages)
                output, channel = step.previous.messages
                channels[output].append(F.when(F.col("channel") == channel, index))
        unneeded = sorted({*ON_DEMAND}.difference(*(step.needs for step in steps.values())))
        stored = self._stored.where(is_for_side & ~F.col("name").isin(unneeded))
        messages = (
            output.rows.where(is_for_side)
            .withColumn("channel", F.explode(F.array(*renumbered)))
            .dropna(subset="channel")
            for output, renumbered in channels.items()
        )
        parts = stored, *messages, *extra
        return self.by_node(reduce(DataFrame.unionByName, parts).select(*_COLUMNS))


def pack(messages: Iterable[Addressed]) -> Iterator[Columns]:
    """Yield messages as rows of SCHEMA. Flags are packed into bits."""
    rows: list[tuple[int | str | bytes, ...]] = []
    for channel, side, node, sender, arrays in messages:
        address = int(channel), int(side), int(node), int(sender)
        for name, values in arrays.items():
            array = np.ascontiguousarray(values)
            data = (np.packbits(array) if array.dtype == np.bool_ else array).view(np.uint8)
            for start in range(0, max(1, len(data)), CHUNK_BYTES):
                part = data[start : start + CHUNK_BYTES].tobytes()
                rows.append((*address, name, array.dtype.str, len(array), start, part))
                if len(rows) == _ROWS_AT_ONCE:
                    yield dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True))
                    rows = []
    if rows:
        yield dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True))


def unpack(batches: Batches) -> Inboxes:
    """Rebuild the messages from the rows that `pack` made for one side."""
    buffers: dict[tuple[int, int, int, str], tuple[np.dtype[Any], int, NDArray[np.uint8]]] = {}
    for batch in _with_files_read(batches):
        names = ("node", "channel", "sender", "name", "kind", "size", "start")
        labels = zip(*(batch[name].to_pylist() for name in names), strict=True)
        for (*key, kind, size, start), data in zip(labels, batch["data"], strict=True):
            address = tuple(key)
            if address not in buffers:
                kind = np.dtype(kind)
                length = -(-size // 8) if kind == np.bool_ else size * kind.itemsize
                buffers[address] = kind, size, np.empty(length, np.uint8)
            part = np.frombuffer(data.as_buffer(), np.uint8)
            buffers[address][2][start : start + len(part)] = part
    inboxes: Inboxes = defaultdict(lambda: defaultdict(dict))
    for (node, channel, sender, name), (kind, size, data) in sorted(buffers.items()):
        array = (np.unpackbits(data, count=size) if kind == np.bool_ else data).view(kind)
        inboxes[node][channel].setdefault(sender, {})[name] = array
    return inboxes


def _with_files_read(batches: Batches) -> Batches:
    """Replace each row that names a file of the layout with the rows that it stands for."""
    wanted = defaultdict[tuple[str, int, int], list[str]](list)
    for batch in batches:
        is_file = pc.equal(batch["channel"], _IN_FILE)
        if is_file.true_count:
            for row in batch.filter(is_file).to_pylist():
                wanted[row["kind"], row["side"], row["node"]].append(row["name"])
            batch = batch.filter(pc.invert(is_file))
        yield batch
    for (uri, side, node), names in wanted.items():
        with parquet.ParquetFile(url2pathname(urlsplit(uri).path)) as file:
            for batch in file.iter_batches(_ROWS_AT_ONCE, columns=_COLUMNS[1:], use_threads=False):
                is_for_node = (batch["side"].to_numpy() == side) & (
                    batch["node"].to_numpy() == node
                )
                rows = batch.filter(pc.and_(is_for_node, pc.is_in(batch["name"], pa.array(names))))
                yield rows.append_column("channel", pa.repeat(STORED, len(rows)))


def addressed(
    channel: int, side: Side, number: int, messages: Iterable[Message]
) -> Iterator[Addressed]:
    """Add the channel and the sender to a node's messages. A report has its sender's side as its node."""
    for to_side, to, arrays in messages:
        if to_side == Side.DRIVER:
            yield channel, to_side, side, number, arrays
        elif to == SELF:
            yield channel, to_side, number, SELF, arrays
        else:
            yield channel, to_side, to, number, arrays


def _compute(
    setup: Setup, side: Side, computes: dict[int, Compute], batches: Batches
) -> Iterator[Columns]:
    """Run each step on each node of a task.

    The shards' own state and their reports pass through the regions' tasks unchanged.
    """
    forwarded = list[pa.RecordBatch]()

    def own() -> Batches:
        for batch in batches:
            is_own = pc.equal(batch["side"], int(side))
            if is_own.false_count:
                forwarded.append(batch.filter(pc.invert(is_own)))
            yield batch.filter(is_own) if is_own.false_count else batch

    inboxes = unpack(own())
    while forwarded:
        yield dict(zip(_COLUMNS, forwarded.pop().columns, strict=True))
    for node, channels in _nodes(setup, inboxes):
        for channel, compute in computes.items():
            yield from pack(
                addressed(channel, side, node.number, compute(node, channels.pop(channel, {})))
            )


def _make_rows(
    setup: Setup, make_rows: Callable[[Node, Inbox], Iterable[Columns]], batches: Batches
) -> Iterator[Columns]:
    for node, channels in _nodes(setup, unpack(batches)):
        yield from make_rows(node, channels[0])


def _nodes(setup: Setup, inboxes: Inboxes) -> Iterator[tuple[Node, dict[int, Inbox]]]:
    for number in [*inboxes]:
        channels = inboxes.pop(number)
        yield Node(setup, number, channels.pop(STORED)), channels


def _gene_regions(batches: Batches) -> Iterator[Columns]:
    for batch in batches:
        for node, data in zip(batch["node"].to_pylist(), batch["data"], strict=True):
            keys = np.frombuffer(data.as_py(), "<i8")
            yield {"gene": keys, "node": np.full(len(keys), node, np.int32)}


def _member_messages(batches: Batches) -> Iterator[Columns]:
    if all_batches := [*batches]:
        table = pa.Table.from_batches(all_batches)
        genes = table["gene"].to_numpy()
        nodes = table["node"].to_numpy()
        yield from pack(
            (0, Side.REGION, node, SELF, {"members": genes[nodes == node]})
            for node in np.unique(nodes)
        )
