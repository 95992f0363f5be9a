"""The control group, drawn from the friends whom a finished plan lists.

The choice and the lists are planned with no knowledge of who is held out. So among the planned
friends only the draw tells the two groups apart, whatever the objective and the rules favour. The
places that held-out friends leave on a list go to *refills*: friends outside the plan, who are
invited but belong to neither group.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.lists import IS_LIKELY, friend_lists, named, ranked_links
from nodecover.genetic.gene_table.rows import broadcast_if_small, genes_of, links_of, shuffle
from nodecover.genetic.gene_table.table import Graph
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.friend_lists import refill
from nodecover.solver.numbering import Numbering
from nodecover.solver.problem import NO_CAP, offsets

SHARD = 4_000_000  # churned users


def shards_for(regions: int, churned: int) -> int:
    """Return how many tasks refill the lists. Each counts the lists of a friend on its own."""
    return min(regions, -(-churned // SHARD))


def is_held_out(share: float, salt: str) -> Column:
    """Draw `churned` by its id and the salt alone. A larger share holds out all of a smaller one."""
    return F.shiftrightunsigned(F.xxhash64(F.lit(salt), "churned"), 11) / 2.0**53 < share


@dataclass(frozen=True)
class PlannedLists:
    """The chosen users and their lists, before anybody is held out."""

    graph: Graph  # with a list size, cut to the planned lists
    whole_graph: Graph | None  # where refills come from; None if the lists are whole
    members: DataFrame
    names: DataFrame | None  # `(node, churned)`, unless the ids are the keys
    shards: int = 1  # of the lists that are refilled
    only_likely: bool = False  # whether a friend who adds nothing is left off

    @property
    def lists(self) -> DataFrame:
        """`(gene, active, node, churned, rank, lead, probability)`."""
        return named(friend_lists(self.graph, self.members, self.only_likely), self.names)


def lists_without(plan: PlannedLists, is_held: Column, held_links: DataFrame) -> DataFrame:
    """Return the plan's lists less its `held_links`, with the refills, which are not `counted`."""
    lists = plan.lists.where(~is_held).withColumn("counted", F.lit(True))
    if plan.whole_graph is not None:
        refills = _refills(plan, plan.whole_graph, is_held, held_links)
        lists = lists.unionByName(refills.withColumn("counted", F.lit(False)))
    rank = "row_number() OVER (PARTITION BY gene ORDER BY lead DESC, counted DESC, rank)"
    return shuffle(lists, plan.graph, "gene").withColumn("rank", F.expr(rank))


def _refills(plan: PlannedLists, whole: Graph, is_held: Column, held_links: DataFrame) -> DataFrame:
    """Fill the free places. The candidates stream through a task, which keeps a count per friend."""
    room = held_links.groupBy("active").agg(F.count("*").alias("room"))
    with_room = genes_of(plan.members, whole).join(
        broadcast_if_small(room, whole), "active", "inner"
    )
    planned = genes_of(plan.members, plan.graph).select(F.explode("neighbours").alias("node"))
    friend = "struct(-worth * probability AS loss, node, probability, worth)"
    links = links_of(with_room, whole, "gene", "active", "degree", "room", probability=True)
    if plan.only_likely:
        links = links.where(IS_LIKELY)
    candidates = (
        links.withColumnRenamed("churned", "node")
        .join(planned.hint("merge"), "node", "left_anti")
        .transform(named, plan.names)
        .where(~is_held)
        .groupBy("gene", "active", "degree", "room")
        .agg(F.expr(f"sort_array(collect_list({friend})) AS friends"))
        .repartition(plan.shards, "gene")
        .sortWithinPartitions("degree", "gene")  # those with the fewest alternatives choose first
    )
    most = whole.max_invites or NO_CAP
    taken = map_partitions(
        candidates,
        lambda batches: _take(batches, most),
        "gene bigint, active string, degree int, churned bigint, probability double, worth double",
    )
    return named(ranked_links(taken, whole, whole.partitions), plan.names)


def passed_over(
    whole: Graph, lists: DataFrame, held_links: DataFrame, names: DataFrame, shards: int = 1
) -> DataFrame:
    """Return `(churned)`: the friends whom the search for refills came to, drawn or not.

    A list looks at its friends from the best down, until enough of them are on no list yet.
    """
    room = held_links.groupBy("active").agg(F.count("*").alias("room"))
    with_room = whole.genes.join(room, "active", "inner")
    refills = lists.where("NOT counted").selectExpr("active", "churned", "true AS is_refill")
    turn = "struct(degree, gene)"
    place = "struct(-worth * probability AS loss, node)"
    alike = f"PARTITION BY node, pmod(hash(gene), {shards})"
    is_new = f"is_refill AND {turn} = min(IF(is_refill, {turn}, NULL)) OVER ({alike})"
    is_seen = f"""count_if(is_new) OVER (PARTITION BY gene) < room
        OR {place} <= max(IF(is_new, {place}, NULL)) OVER (PARTITION BY gene)"""
    return (
        links_of(with_room, whole, "gene", "active", "degree", "room", probability=True)
        .withColumnRenamed("churned", "node")
        .transform(named, names.select("node", "churned"))
        .join(refills, ["active", "churned"], "left")
        .withColumn("is_new", F.expr(is_new))
        .withColumn("is_seen", F.expr(is_seen))
        .where("is_seen")
        .select("churned")
    )


def _take(batches: Batches, most: int) -> Iterator[Columns]:
    numbering = Numbering()
    lists = np.zeros(0, np.int32)  # on how many lists each friend is
    for batch in batches:
        friends = pc.list_flatten(batch["friends"])
        users = numbering.number(friends.field("node").to_numpy())
        if len(lists) < numbering.count:
            lists = np.pad(lists, (0, 2 * numbering.count - len(lists)))
        starts = offsets(pc.list_value_length(batch["friends"]).to_numpy())
        listed = np.zeros(len(users), np.bool_)
        refill(starts, users, batch["room"].to_numpy().astype(np.int32), most, lists, listed)
        links = np.flatnonzero(listed)
        inviters = batch.take(np.searchsorted(starts, links, "right") - 1)
        friends = friends.take(links)
        yield {
            **{name: inviters[name] for name in ("gene", "active", "degree")},
            **{name: friends.field(name) for name in ("probability", "worth")},
            "churned": friends.field("node"),
        }
