"""Whether a graph is one region or several, and how many links a task then holds."""

from contextlib import suppress
from typing import NamedTuple

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.progress import phase
from nodecover.session import default_task_links, regions_for_speed, regions_needed


class Size(NamedTuple):
    regions: int
    task_links: int


def regions_wanted(spark: SparkSession, settings: Settings, links: int) -> int:
    """Whatever the memory needs."""
    return settings.regions or regions_for_speed(spark, links)


def size_for(genes: DataFrame, settings: Settings, found: Row, churned: int | None) -> Size:
    """`found` is the summary of `genes`. The `churned` users are estimated if they are not known."""
    spark, given = genes.sparkSession, settings.regions
    wanted = regions_wanted(spark, settings, found.links)
    if wanted == 1:
        has_rules = bool(settings.spend is not None or settings.quota or settings.list_size)
        users = found.active, _estimated(genes, found.links) if churned is None else churned
        with suppress(*[InputError] * (given is None)):
            room = default_task_links(
                spark, settings.objective, *users, settings.refined, has_rules
            )
            return Size(1, room)
    sizes = found.active, found.links, found.most_friends
    needed = max(2, regions_needed(spark, settings.objective, *sizes))
    if given and given < needed:
        raise InputError(
            f"--regions {given} is too few: with the workers' memory, {found.links:,} links need "
            f"{needed}. Leave it out, or give more."
        )
    return Size(regions := max(wanted, needed), -(-found.links // regions))


def _estimated(genes: DataFrame, links: int) -> int:
    with phase("Estimating the users", quiet=True):
        friends = genes.select(F.explode("neighbours").alias("node"))
        return int(friends.agg(F.approx_count_distinct("node", 0.02)).collect()[0][0])
