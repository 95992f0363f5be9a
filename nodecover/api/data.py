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
from nodecover.simulation import SHAPES, Simulation


def generate(
    links: int | str, *, spark: SparkSession | None = None, **options: Unpack[GenerateKeywords]
) -> DataFrame:
    """A simulated graph of about `links` links: `(active, churned, probability, closeness)`.

    `out`, `users_out` and `log_out` also write it, its users and an earlier campaign's log.
    """
    settings = Generating.parse({"links": links, **options})
    targets = (settings.out, settings.users_out, settings.log_out)
    check_target(*targets)
    kind = SHAPES[settings.shape]
    skew = kind.SKEW if settings.skew is None else settings.skew
    shape = kind(settings.links, settings.degree or kind.DEGREE, skew, Dice(settings.seed))
    world = Simulation(session_for(spark, *targets), shape)
    for name, make, target in zip(
        ("links", "users", "log"), (world.graph, world.users, world.log), targets, strict=True
    ):
        if target is not None:
            with phase(f"Writing the simulated {name}"):
                export(make(), target)
    return world.graph()


def links_written(spark: SparkSession, target: Any) -> int:
    """Counted where they lie, which costs far less than making them again."""
    table = open_table(OnSpark(Snapshots(spark)), target, Reading(), HEADER)
    return table.read({"id": id_cell(table, 0)}).count()
