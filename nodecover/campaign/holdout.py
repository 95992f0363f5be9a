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
from nodecover.solver.friend_lists import fill_in_order, refill
from nodecover.solver.numbering import Numbering
from nodecover.solver.problem import NO_CAP, offsets

SHARD = 4_000_000  # churned users


def shards_for(regions: int, churned: int) -> int:
    """Return how many tasks refill the lists. Each counts the lists of a friend on its own."""
    return min(regions, -(-churned // SHARD))


def is_held_out(share: float, salt: str) -> Column:
    """Draw `churned` by its id and the salt alone. A larger share holds out all of a smaller one."""
    return is_drawn(share, salt, "churned")


def is_drawn(share: float, salt: str, column: str) -> Column:
    return F.shiftrightunsigned(F.xxhash64(F.lit(salt), column), 11) / 2.0**53 < share


@dataclass(frozen=True)
class PlannedLists:
    """The chosen users and their lists, before anybody is held out."""

    graph: Graph  # with a list size, cut to the planned lists
    whole_graph: Graph | None  # where refills come from; None if the lists are whole
    members: DataFrame
    names: DataFrame | None  # `(node, churned)`, unless the ids are the keys
    shards: int = 1  # of the lists that are refilled
    only_likely: bool = False  # whether a friend who adds nothing is left off
    # Under --versus, `(churned, is_lost)` for the friends whom the other arm has planned.
    contested: DataFrame | None = None

    @property
    def lists(self) -> DataFrame:
        """The plan, less the friends who are lost to the other arm. Those who stay are `shared`."""
        if self.contested is None:
            return self.whole_lists
        lists = self.whole_lists.join(self.contested, "churned", "left")
        lists = lists.where("is_lost IS NOT TRUE")
        return lists.withColumn("shared", F.col("is_lost").isNotNull()).drop("is_lost")

    @property
    def whole_lists(self) -> DataFrame:
        """`(gene, active, node, churned, rank, lead, probability)`."""
        return named(friend_lists(self.graph, self.members, self.only_likely), self.names)


def lists_without(plan: PlannedLists, is_held: Column, held_links: DataFrame) -> DataFrame:
    """Return the plan's lists less its `held_links`, with the refills, which are not `counted`."""
    lists = plan.lists.where(~is_held).withColumn("counted", F.lit(True))
    if plan.whole_graph is not None:
        refills = _refills(plan, plan.whole_graph, is_held, held_links)
        lists = lists.unionByName(
            refills.withColumn("counted", F.lit(False)), allowMissingColumns=True
        )
    rank = "row_number() OVER (PARTITION BY gene ORDER BY lead DESC, counted DESC, rank)"
    return shuffle(lists, plan.graph, "gene").withColumn("rank", F.expr(rank))


def _refills(plan: PlannedLists, whole: Graph, is_held: Column, held_links: DataFrame) -> DataFrame:
    """Fill the free places. The candidates stream through a task, which keeps a count per friend."""
    free_places = held_links.select("active")
    if plan.contested is not None:
        lost = plan.whole_lists.join(plan.contested.where("is_lost"), "churned", "left_semi")
        free_places = free_places.union(lost.select("active"))
    room = free_places.groupBy("active").agg(F.count("*").alias("room"))
    with_room = genes_of(plan.members, whole).join(
        broadcast_if_small(room, whole), "active", "inner"
    )
    planned = genes_of(plan.members, plan.graph).select(F.explode("neighbours").alias("node"))
    friend = "struct(-worth * probability AS loss, node, probability, worth)"
    links = links_of(with_room, whole, "gene", "active", "degree", "room", probability=True)
    if plan.only_likely:
        links = links.where(IS_LIKELY)
    links = (
        links.withColumnRenamed("churned", "node")
        .join(planned.hint("merge"), "node", "left_anti")
        .transform(named, plan.names)
    )
    if plan.contested is not None:
        links = links.join(plan.contested, "churned", "left_anti")
    candidates = (
        links.where(~is_held)
        .groupBy("gene", "active", "degree", "room")
        .agg(F.expr(f"sort_array(collect_list({friend})) AS friends"))
        .repartition(plan.shards, "gene")
        .sortWithinPartitions("degree", "gene")  # those with the fewest alternatives choose first
    )
    schema = "gene bigint, active string, degree int, node bigint, probability double, worth double"
    taken = fill_places(candidates, whole.max_invites, schema).withColumnRenamed("node", "churned")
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


def fill_places(
    candidates: DataFrame, max_invites: int | None, schema: str, in_order: bool = False
) -> DataFrame:
    """Let each row in turn fill its `room` from its `friends`, an array of structs with a `node`.

    The result has a row for each friend taken, with those columns and fields that `schema` names.
    """
    most = max_invites or NO_CAP
    return map_partitions(candidates, lambda batches: _take(batches, most, in_order), schema)


def _take(batches: Batches, most: int, in_order: bool) -> Iterator[Columns]:
    fill = fill_in_order if in_order else refill
    numbering = Numbering()
    lists = np.zeros(0, np.int32)  # on how many lists each friend is
    for batch in batches:
        friends = pc.list_flatten(batch["friends"])
        users = numbering.number(friends.field("node").to_numpy())
        if len(lists) < numbering.count:
            lists = np.pad(lists, (0, 2 * numbering.count - len(lists)))
        starts = offsets(pc.list_value_length(batch["friends"]).to_numpy())
        listed = np.zeros(len(users), np.bool_)
        fill(starts, users, batch["room"].to_numpy().astype(np.int32), most, lists, listed)
        links = np.flatnonzero(listed)
        inviters = batch.drop_columns("friends").take(np.searchsorted(starts, links, "right") - 1)
        friends = friends.take(links)
        yield {
            **{name: inviters[name] for name in inviters.schema.names},
            **{field.name: friends.field(field.name) for field in friends.type},
        }
