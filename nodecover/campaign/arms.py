"""The lists of a run with `--versus`, in which no friend is in both arms.

Both arms plan on all churned friends, with no knowledge of each other or of any draw. A friend whom
both have planned is *shared*, and is then drawn to one of them. The other arm refills the place, as
it does that of a held-out friend.
"""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.holdout import fill_places, is_drawn
from nodecover.store.records import OTHER_ARM, OUR_ARM

_LINK = ["active", "churned"]


def drawn_arm(salt: str, column: str) -> Column:
    """Draw an arm for the id in `column`, independently of the holdout and of the other column."""
    return F.when(is_drawn(0.5, f"{salt}/arm/{column}", column), OUR_ARM).otherwise(OTHER_ARM)


def fill_in_order(links: DataFrame, max_invites: int | None, tasks: int) -> DataFrame:
    """Return `(active, churned, place)`: each user's first friends, as many as it has `room` for.

    `links` is `(active, turn, room, churned, place)`. Under `max_invites` the users take their friends
    in `turn`, in one task, and pass over those who are on enough lists.
    """
    friend = "struct(place, churned, xxhash64(churned) AS node)"
    candidates = (
        links.groupBy("active", "turn", "room")
        .agg(F.expr(f"sort_array(collect_list({friend})) AS friends"))
        .repartition(1 if max_invites else tasks, "active")
        .sortWithinPartitions("turn")
    )
    schema = "active string, churned string, place int"
    return fill_places(candidates, max_invites, schema, in_order=True)


@dataclass(frozen=True)
class OtherArm:
    """The other arm's plan, as the tables `versus_users` and `versus_links` have it."""

    users: DataFrame
    links: DataFrame
    salt: str
    max_invites: int | None
    tasks: int

    @property
    def chosen(self) -> DataFrame:
        return self.users.where("rank IS NOT NULL")

    @property
    def friends(self) -> DataFrame:
        """`(churned, is_lost)`: its planned friends, and whether our arm loses one that it shares."""
        friends = self.links.where("planned").select("churned").distinct()
        return friends.withColumn("is_lost", drawn_arm(self.salt, "churned") == OTHER_ARM)

    def planned(self, our_links: DataFrame) -> DataFrame:
        """Return its planned links, less those of the shared friends who are drawn to our arm."""
        ours = our_links.select("churned").distinct().withColumn("shared", F.lit(True))
        links = self.links.where("planned").join(ours, "churned", "left").fillna(False, ["shared"])
        links = links.where(~F.col("shared") | (drawn_arm(self.salt, "churned") == OTHER_ARM))
        return self._with_leads(links.select(*_LINK, "place", "shared"))

    def lists(self, planned: DataFrame, is_held: Column, our_lists: DataFrame) -> DataFrame:
        """Return the lists that go out, in their own order, given the result of `planned`."""
        listed = planned.where(~is_held).withColumn("counted", F.lit(True))
        full_plan = self.links.where("planned")
        room = full_plan.join(listed, _LINK, "left_anti").groupBy("active").count()
        candidates = (
            self.links.where(~is_held)
            .join(full_plan.select("churned").union(our_lists.select("churned")), "churned", "anti")
            .join(room.withColumnRenamed("count", "room"), "active", "inner")
            .join(self._turns, "active", "inner")
        )
        refills = self._with_leads(fill_in_order(candidates, self.max_invites, self.tasks))
        refills = refills.withColumns({"shared": F.lit(False), "counted": F.lit(False)})
        rank = "row_number() OVER (PARTITION BY active ORDER BY place)"
        return listed.unionByName(refills).withColumn("rank", F.expr(rank)).drop("place")

    @property
    def _turns(self) -> DataFrame:
        return self.chosen.selectExpr("active", "rank AS turn")

    def _with_leads(self, links: DataFrame) -> DataFrame:
        """Add `lead`, for the best ranked of a friend's inviters."""
        lead = F.expr("turn = min(turn) OVER (PARTITION BY churned)")
        links = links.join(self._turns, "active", "inner")
        return links.withColumn("lead", lead).drop("turn")
