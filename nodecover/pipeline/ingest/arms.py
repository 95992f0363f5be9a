"""Under `--versus`, draw the active users into two arms, and plan the other arm.

Our arm's users, with all their churned friends and half of each limit, then make an ordinary run. The
other arm ranks each of its users alone, and takes the best who keep its half of the limits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.arms import drawn_arm, fill_in_order
from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.genetic.gene_table.build import with_traits
from nodecover.genetic.gene_table.rows import cost_steps, partitions_for, segment_number
from nodecover.input.cells import times
from nodecover.input.ranked_lists import last_seen, read_ranked_lists
from nodecover.pipeline.ingest import refusals
from nodecover.pipeline.ingest.intake import Input
from nodecover.pipeline.ingest.record import limits_for
from nodecover.pipeline.steps import Usage
from nodecover.session.rows import Rows
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.conflicts import describe_conflict
from nodecover.solver.constraints import Constraints
from nodecover.solver.limits import Limits
from nodecover.solver.problem import NO_CAP
from nodecover.store.records import OTHER_ARM, OUR_ARM, OtherArmFacts

HALVED = {"budget", "spend", "quota"}  # the settings of which each arm has its own
_LINK = ["active", "churned"]


@dataclass(frozen=True)
class Split:
    ours: Input
    users: DataFrame  # the rows of `versus_users`
    links: DataFrame  # the rows of `versus_links`
    facts: OtherArmFacts

    def among_stored(self, links: Rows) -> Rows:
        """Keep the links that the run stores for either arm."""
        stored = self.ours.eligible.select(*_LINK).union(
            Rows(links.engine, self.links.select(*_LINK))
        )
        return links.join(stored, "active, churned", "semi")


def split_into_arms(given: Input) -> Split:
    """Draw the arms, and choose the other arm's users and their lists."""
    engine = given.eligible.engine

    def materialize(frame: DataFrame) -> DataFrame:
        materialized: DataFrame = Rows(engine, frame).materialize().frame
        return materialized

    users = materialize(_draw_arms(given))
    counts = users.groupBy("arm").agg(
        F.count("*").alias("users"), F.count_if("required").alias("required"), F.sum("n").alias("n")
    )
    sizes = {row.arm: row for row in counts.collect()}
    if len(sizes) < 2:
        raise InputError(
            "--versus drew no active user into one of the arms: the input has too few for a test."
        )
    active = sum(row.users for row in sizes.values())
    refusals.check_included(
        sum(row.required for row in sizes.values()), given.settings.users_to_choose(active)
    )
    our_settings, settings = halves(given.settings, active)

    our_users = Rows(engine, users.where(F.col("arm") == OUR_ARM))
    set_aside = given.report.set_aside | {"of the other arm": int(sizes[OTHER_ARM].n or 0)}
    ours = replace(
        given,
        eligible=given.eligible.join(our_users, "active", "semi"),
        required=given.required and our_users.where("required").select("active AS id"),
        report=given.report.model_copy(update={"set_aside": set_aside}),
        settings=our_settings,
    )

    others = users.where(F.col("arm") == OTHER_ARM).select("active", "required")
    known_users = given.links.users.rows.frame if given.links.users else None
    others = with_traits(others, known_users, given.settings.traits, None)
    links = materialize(_ranked_links(given, others))
    chosen, limits = _choose(others, links, settings)
    others = materialize(others.join(chosen, "active", "left"))
    if conflict := others.where("conflict IS NOT NULL").first():
        raise InputError(f"{conflict.conflict} {refusals.IN_AN_ARM}")
    links = materialize(_plan_lists(others, links, settings, given.eligible_rows))
    selected, spent = usage_of_other_arm(others, limits)
    facts = OtherArmFacts(
        way=settings.versus_way or "",
        active=sizes[OTHER_ARM].users,
        selected=int(selected.sum()),
        spent=limits.money(spent) if limits.cost_step else None,
        limits=limits,
        fingerprint=fingerprint_of(others, links),
    )
    return Split(ours, others, links, facts)


def halves(settings: Settings, active: int) -> tuple[Settings, Settings]:
    """Return the settings of our arm and of the other, whose limits add up to the run's."""
    budgets: tuple[int | None, int | None] = (None, None)
    if settings.budget is not None:
        total = min(active, settings.users_to_choose(active))
        if total < 2:
            raise InputError("--versus needs a --budget of at least one user for each arm.")
        budgets = (total + 1) // 2, total // 2
    quotas: tuple[dict[str, str], dict[str, str]] = ({}, {})
    larger = 0  # the arm that gets the odd user of the next quota
    for segment, quota in (settings.quota or {}).items():
        ends = quota.split("..")
        for arm, of_arm in enumerate(quotas):
            odd_one = int(arm == larger)
            halved = (str((int(end) + odd_one) // 2) if end.isdecimal() else end for end in ends)
            of_arm[segment] = "..".join(halved)
        if any(int(end) % 2 for end in ends if end.isdecimal()):
            larger = 1 - larger
    spend = settings.spend and settings.spend / 2
    ours, theirs = (
        settings.filled(budget=budget, spend=spend, quota=quota or None)
        for budget, quota in zip(budgets, quotas, strict=True)
    )
    return ours, theirs


def _draw_arms(given: Input) -> DataFrame:
    """Return `(active, n, required, arm)`, where `n` counts the user's rows in the input.

    The users of --include go to the arms in turn, in a random order, so that each has room for them.
    """
    salt = given.settings.holdout_salt
    rows = given.links.eligible.grouped("active", n="CAST(sum(n) AS BIGINT)").frame
    users: DataFrame = rows.withColumns(
        {"required": F.lit(False), "arm": drawn_arm(salt, "active")}
    )
    if given.required is None:
        return users
    required = given.required.frame.selectExpr("id AS active")
    turn = F.expr("row_number() OVER (PARTITION BY required ORDER BY draw, active)")
    included = (
        required.join(rows, "active", "left")
        .withColumns({"required": F.lit(True), "draw": F.xxhash64(F.lit(salt), "active")})
        .withColumn("arm", F.when(turn % 2 == 1, OUR_ARM).otherwise(OTHER_ARM))
    )
    return users.join(required, "active", "left_anti").unionByName(included.drop("draw"))


def _ranked_links(given: Input, users: DataFrame) -> DataFrame:
    """Return the links of these users as `(active, churned, segment, place, priority)`.

    `place` orders a user's friends, and `priority` is the same for all of them and orders the users.
    The lowest comes first.
    """
    settings = given.settings
    salt = F.lit(settings.holdout_salt)
    links = given.eligible.distinct(*_LINK, "segment").frame
    links = links.join(users.select("active", "required"), "active", "inner")
    of_user = "OVER (PARTITION BY active)"
    if settings.versus_way == "degree":
        order = ["tie_break"]
        priority = f"-count(1) {of_user}"
    elif settings.versus_way == "last-seen":
        seen = last_seen(given.links, settings).frame.toDF("churned", "last_second")
        links = links.join(seen, "churned", "left")
        order = ["last_second DESC NULLS LAST", "tie_break"]
        days_away = f"greatest(1, ({times.end_of(settings.today)}L - last_second) div {times.DAY})"
        recency = (
            f"IF(last_second > 0, 1000000000L div {days_away}, 0L)"  # whole, so sums are exact
        )
        priority = f"-sum(IF(place <= {settings.list_size or NO_CAP}, {recency}, 0L)) {of_user}"
    else:
        lists = read_ranked_lists(settings.versus, given.links.known(), settings).frame
        first_rows = lists.groupBy(_LINK).agg(
            F.min(F.struct("rank", "file", "number")).alias("first_row"),
            F.min(F.struct("active_rank", "file", "number")).alias("active_row"),
        )
        # An included user for whom the team has no list shows friends at random.
        links = links.join(first_rows, _LINK, "left")
        links = links.withColumn("has_list", F.expr(f"count(first_row) {of_user} > 0"))
        links = links.where("first_row IS NOT NULL OR (required AND NOT has_list)")
        order = ["first_row", "tie_break"]
        priority = f"min(active_row) {of_user}"
    place = f"row_number() OVER (PARTITION BY active ORDER BY {', '.join(order)}, churned)"
    ranked: DataFrame = (
        links.withColumn("tie_break", F.xxhash64(salt, *_LINK))
        .withColumn("place", F.expr(place))
        .selectExpr(*_LINK, "segment", "place", f"{priority} AS priority")
    )
    return ranked


def _choose(users: DataFrame, links: DataFrame, settings: Settings) -> tuple[DataFrame, Limits]:
    """Return `(active, rank, conflict)` for the users who are chosen, and the limits that they keep.

    One task takes them in order, with a few numbers for each user. If no choice keeps the limits, its
    only row says why.
    """
    priorities = links.where("place = 1").select("active", "priority")
    candidates = users.join(priorities, "active", "left").where("required OR priority IS NOT NULL")
    if not (count := candidates.count()):
        raise InputError(
            "--versus has no list for any user of the other arm. Give lists for all the users whom you "
            "might ask, with friends who have churned, spelled as the input has them."
        )
    limits = limits_for(settings, count)
    if why := limits.empty_quota():
        raise InputError(f"{why} {refusals.IN_AN_ARM}")
    tie_break = F.xxhash64(F.lit(f"{settings.holdout_salt}/ties"), "active")
    ordered = (
        candidates.repartition(1)
        .sortWithinPartitions(F.asc_nulls_last("priority"), tie_break, "active")
        .select(
            "active",
            "required",
            cost_steps(limits).alias("cost"),
            segment_number(limits).alias("segment"),
        )
    )

    def take_in_order(batches: Batches) -> Iterator[Columns]:
        rows = pa.Table.from_batches(list(batches))
        traits = (np.array(rows[name]) for name in ("required", "cost", "segment"))
        rules = Constraints(limits, *traits)
        if conflict := describe_conflict(rules.feasibility):
            yield {"active": rows["active"][:1].to_pylist(), "conflict": [conflict]}
            return
        chosen = np.flatnonzero(rules.in_order(-np.arange(len(rows), dtype=np.float64)))
        yield {
            "active": rows["active"].take(chosen).combine_chunks(),
            "rank": np.arange(1, len(chosen) + 1),
        }

    schema = "active string, rank bigint, conflict string"
    return map_partitions(ordered, take_in_order, schema), limits


def _plan_lists(users: DataFrame, links: DataFrame, settings: Settings, size: int) -> DataFrame:
    """Return the links of the chosen users, and whether each is `planned` for a list."""
    turns = users.where("rank IS NOT NULL").selectExpr("active", "rank AS turn")
    links = links.drop("priority").join(turns, "active", "inner")
    with_room = links.withColumn("room", F.lit(min(settings.list_size or NO_CAP, NO_CAP)))
    planned = fill_in_order(with_room, settings.max_invites, partitions_for(size))
    planned = planned.selectExpr(*_LINK, "true AS planned")
    return links.drop("turn").join(planned, _LINK, "left").fillna(False, ["planned"])


def usage_of_other_arm(users: DataFrame, limits: Limits) -> Usage:
    """Count the chosen among the rows of `versus_users`, and their cost, as the limits do."""
    segments = users.where("rank IS NOT NULL").groupBy(segment_number(limits).alias("number"))
    counts = np.zeros(len(limits.segments) + 1, np.int64)
    total = 0.0
    for number, count, cost in segments.agg(F.count("*"), F.sum(cost_steps(limits))).collect():
        counts[number] = count
        total += cost
    return Usage(counts, total)


def fingerprint_of(users: DataFrame, links: DataFrame) -> str:
    """Return a checksum of the other arm's plan, which depends on no order of the rows."""
    digests = users.selectExpr("xxhash64(active, required, rank, cost, segment) AS digest").union(
        links.selectExpr("xxhash64(active, churned, place, planned)")
    )
    return str(digests.selectExpr("lower(lpad(hex(bit_xor(digest)), 16, '0'))").collect()[0][0])
