"""Make and check links."""

from typing import Any, Unpack

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import GenerateKeywords, ReadingKeywords
from nodecover.api.opening import session_for
from nodecover.config import Generating, Reading
from nodecover.errors import reading_files
from nodecover.input.cleaning.census import census, rows_set_aside, warn_of_ids
from nodecover.input.cleaning.columns import HEADER
from nodecover.input.cleaning.links import read_links
from nodecover.input.formats.opening import read_table
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.targets import export
from nodecover.progress import log, phase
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
    table = read_table(spark, target, Reading(), HEADER, thorough=False)
    return table.load([0], False).where("problem IS NULL").count()


def inspect(
    links: Any, *, spark: SparkSession | None = None, **options: Unpack[ReadingKeywords]
) -> dict[str, Any]:
    """How the input reads, without a run: its rows, users, self-loops and distinct friendships.

    With `users` or `churn_days`, also what a run would set aside.
    """
    reading = Reading.parse(options)
    for reason in reading.unused():
        log.warning(reason)
    spark = session_for(spark, links, reading.users)
    snapshots = Snapshots(spark)
    try:
        with reading_files():
            read = read_links(spark, links, reading, snapshots=snapshots)
            found: dict[str, Any] = census(read)
            warn_of_ids(read)
            if read.users:
                found |= {"set_aside": rows_set_aside(read), "users_table": read.users.counts}
                if None not in read.tallies:
                    log.warning(
                        "No link leads from an active to a churned user, so a run would stop."
                    )
            read.check_unchanged()
    finally:
        snapshots.clear()
    return found
