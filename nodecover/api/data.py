"""Make, check and score links, and learn their probabilities."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.opening import Location, open_store, session_for
from nodecover.campaign.export import check_target, export, spare_inputs
from nodecover.config import Generating, Reading, Scoring, Training
from nodecover.inputs.links import audit, census, read_links
from nodecover.progress import log, phase, tally
from nodecover.runner import learning
from nodecover.simulation import Simulation
from nodecover.spark.randomness import Dice
from nodecover.store.models import load_model


def generate(links: int | str, *, spark: SparkSession | None = None, **options: Any) -> DataFrame:
    """A simulated graph of about `links` links: `(active, churned, probability, closeness)`.

    `out`, `users_out` and `log_out` also write it, its users and an earlier campaign's log.
    """
    settings = Generating.parse({"links": links, **options})
    targets = (settings.out, settings.users_out, settings.log_out)
    check_target(*targets)
    world = Simulation(
        session_for(spark, *targets),
        settings.links,
        settings.degree,
        settings.skew,
        Dice(settings.seed),
    )
    for name, make, target in zip(
        ("links", "users", "log"), (world.graph, world.users, world.log), targets, strict=True
    ):
        if target is not None:
            with phase(f"Writing the simulated {name}"):
                export(make(), target)
    return world.graph()


def inspect(links: Any, *, spark: SparkSession | None = None, **options: Any) -> dict[str, Any]:
    """How the input reads, without a run: its rows, users, self-loops and distinct friendships.

    With `users`, also what a run would set aside.
    """
    reading = Reading.parse(options)
    spark = session_for(spark, links, reading.users)
    found: dict[str, Any] = census(spark, links, reading)
    if reading.users is not None:
        report = audit(read_links(spark, links, reading), reading)
        found |= {"set_aside": report.set_aside, "users_table": report.users}
    return found


def train(
    log: Any, *, store: Location | None = None, spark: SparkSession | None = None, **options: Any
) -> dict[str, Any]:
    """Learn m(a, c) from a campaign's `log` and store it as the next version of `model`.

    Returns the model's card: `auc`, `log_loss`, `base_log_loss`, `calibration`, `importance`, ...
    """
    settings = Training.parse(options)
    opened = open_store(store, spark, log, settings.users, settings.links)
    model = learning.train(opened, log, settings)
    card = {name: value for name, value in model.card.items() if name != "writer"}
    return {"model": model.name, "version": model.version, **card}


def score(
    links: Any, *, store: Location | None = None, spark: SparkSession | None = None, **options: Any
) -> DataFrame:
    """`(active, churned, probability)` as `model` predicts it, also written to `out` if given."""
    settings = Scoring.parse(options)
    check_target(settings.out)
    spare_inputs([settings.users], settings.out)
    opened = open_store(store, spark, links, settings.users, settings.out)
    opened.protect(settings.out)
    model = load_model(opened, settings.model)
    with phase("Reading the input"):
        read = read_links(opened.spark, links, settings)
        report = audit(read, settings)
        scored = learning.predicted(model, read, read, settings).selectExpr(
            f"CAST(active AS {report.id_types[0]}) AS active",
            f"CAST(churned AS {report.id_types[1]}) AS churned",
            "probability",
        )
    if report.set_aside:
        log.info("Set aside: %s", tally(report.set_aside))
    if settings.out is not None:
        with phase(f"Scoring with {model.reference}"):
            export(scored, settings.out)
    return scored
