"""Make simulated data."""

from typing import Any, Unpack

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import GenerateKeywords
from nodecover.api.opening import session_for
from nodecover.config import Generating, Reading
from nodecover.input.cells.ids import id_cell
from nodecover.input.columns import HEADER
from nodecover.input.tables.opening import open_table
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.targets import export
from nodecover.progress import phase
from nodecover.session.on_spark import OnSpark
from nodecover.session.randomness import Dice
from nodecover.session.snapshots import Snapshots
from nodecover.simulation import SHAPES, Game, SimulatedGame, Simulation


def generate(
    links: int | str, *, spark: SparkSession | None = None, **options: Unpack[GenerateKeywords]
) -> DataFrame:
    """A simulated graph of about `links` links: `(active, churned, probability, closeness)`.

    `out`, `users_out` and `log_out` also write it, its users and an earlier campaign's log.
    `events_out` writes a game's activity log of about `links` events; the rest is then of that game.
    """
    settings = Generating.parse({"links": links, **options})
    targets = (settings.out, settings.users_out, settings.log_out, settings.events_out)
    check_target(*targets)
    spark, dice = session_for(spark, *targets), Dice(settings.seed)
    world: Simulation | SimulatedGame
    if settings.events_out is None:
        kind = SHAPES[settings.shape]
        skew = kind.SKEW if settings.skew is None else settings.skew
        world = Simulation(spark, kind(settings.links, settings.degree or kind.DEGREE, skew, dice))
    else:
        world = SimulatedGame(spark, Game(settings.links, dice))
    for name, target in zip(("graph", "users", "log", "events"), targets, strict=True):
        if target is not None:
            with phase(f"Writing the simulated {name}"):
                export(getattr(world, name)(), target)
    return world.graph()


def links_written(spark: SparkSession, target: Any) -> int:
    """Counted where they lie, which costs far less than making them again."""
    table = open_table(OnSpark(Snapshots(spark)), target, Reading(), HEADER)
    return table.read({"id": id_cell(table, 0)}).count()
