"""Make simulated data."""

import os
from typing import Unpack

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import GenerateKeywords
from nodecover.api.opening import session_for
from nodecover.config import Generating, Reading
from nodecover.input.cells.ids import id_parser
from nodecover.input.columns import HEADER
from nodecover.input.tables.opening import open_table
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.targets import export
from nodecover.progress import phase
from nodecover.session.randomness import SeededHash
from nodecover.session.snapshots import Snapshots
from nodecover.session.spark_engine import SparkEngine
from nodecover.simulation import SHAPES, Game, SimulatedGame, Simulation


def generate(
    links: int | str, *, spark: SparkSession | None = None, **options: Unpack[GenerateKeywords]
) -> DataFrame:
    """Return a simulated graph of about `links` links: `(active, churned, probability, closeness)`.

    `out`, `users_out` and `log_out` also write the graph, its users and an earlier campaign's log.
    `events_out` writes a simulated game's activity log of about `links` events. The graph and the
    other outputs then describe that game.
    """
    settings = Generating.parse({"links": links, **options})
    targets = (settings.out, settings.users_out, settings.log_out, settings.events_out)
    check_target(*targets)
    spark = session_for(spark, *targets)
    seeded_hash = SeededHash(settings.seed)
    world: Simulation | SimulatedGame
    if settings.events_out is None:
        shape = SHAPES[settings.shape]
        skew = shape.SKEW if settings.skew is None else settings.skew
        degree = settings.degree or shape.DEGREE
        world = Simulation(spark, shape(settings.links, degree, skew, seeded_hash))
    else:
        world = SimulatedGame(spark, Game(settings.links, seeded_hash))
    for name, target in zip(("graph", "users", "log", "events"), targets, strict=True):
        if target is not None:
            with phase(f"Writing the simulated {name}"):
                export(getattr(world, name)(), target)
    return world.graph()


def count_written_links(spark: SparkSession, target: str | os.PathLike[str]) -> int:
    """Count the rows of an export, which costs far less than simulating them again."""
    table = open_table(SparkEngine(Snapshots(spark)), target, Reading(), HEADER)
    return table.read({"id": id_parser(table, 0)}).count()
