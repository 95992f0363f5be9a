"""Whether a graph is one region or several, and how many links a task then holds."""

import math
from typing import NamedTuple

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.progress import note, phase
from nodecover.session import default_task_links, regions_needed

FEW_REGIONS = 8
LINKS_PER_MESSAGE = 50


class Size(NamedTuple):
    regions: int
    task_links: int


def regions_wanted(settings: Settings, links: int) -> int:
    """Return the requested number of regions, capped because a round sends regions² messages."""
    return min(settings.regions or 1, max(FEW_REGIONS, math.isqrt(links // LINKS_PER_MESSAGE)))


def size_for(genes: DataFrame, settings: Settings, summary: Row, churned: int | None) -> Size:
    """Choose the size from the summary of the genes. An unknown number of `churned` is estimated."""
    spark = genes.sparkSession
    given = settings.regions
    wanted = regions_wanted(settings, summary.links)
    if wanted == 1:
        has_rules = bool(settings.spend is not None or settings.quota or settings.list_size)
        users = summary.active, _estimate_churned(genes) if churned is None else churned
        try:
            room = default_task_links(
                spark, settings.objective, *users, settings.refined, has_rules
            )
            return Size(1, room)
        except InputError:  # one worker has no room for the users
            if given is not None:
                raise
    sizes = summary.active, summary.links, summary.most_friends
    needed = max(2, regions_needed(spark, settings.objective, *sizes))
    if given and given < needed:
        raise InputError(
            f"--regions {given} is too few: with the workers' memory, {summary.links:,} links need "
            f"{needed} regions. Leave --regions out, or raise it."
        )
    if (regions := max(wanted, needed)) < (given or 0):
        note(
            f"The run uses {regions} regions, since more would only slow a graph of this size down."
        )
    return Size(regions, -(-summary.links // regions))


def _estimate_churned(genes: DataFrame) -> int:
    with phase("Estimating the users", quiet=True):
        friends = genes.select(F.explode("neighbours").alias("node"))
        return int(friends.agg(F.approx_count_distinct("node", 0.02)).collect()[0][0])
