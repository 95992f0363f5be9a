"""Make, check and score links, and learn their probabilities."""

from typing import Any, Unpack

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import ReadingKeywords, ScoreKeywords, TrainKeywords
from nodecover.api.opening import Location, open_for_export, open_store, session_for
from nodecover.campaign.export import check_target, export
from nodecover.config import Generating, Reading, Scoring, Training
from nodecover.errors import reading_files
from nodecover.inputs.audit import audit, census, rows_set_aside, warn_of_ids
from nodecover.inputs.links import read_links
from nodecover.inputs.users import Needs
from nodecover.progress import log, phase, tally
from nodecover.runner import learning
from nodecover.simulation import Simulation
from nodecover.sources import Snapshots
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


def inspect(
    links: Any, *, spark: SparkSession | None = None, **options: Unpack[ReadingKeywords]
) -> dict[str, Any]:
    """How the input reads, without a run: its rows, users, self-loops and distinct friendships.

    With `users` or `churn_days`, also what a run would set aside.
    """
    reading = Reading.parse(options)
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


def train(
    log: Any,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[TrainKeywords],
) -> dict[str, Any]:
    """Learn m(a, c) from a campaign's `log` and store it as the next version of `model`.

    Returns the model's card: `auc`, `log_loss`, `base_log_loss`, `calibration`, `importance`, ...
    """
    settings = Training.parse(options)
    opened = open_store(store, spark, log, settings.users, settings.links)
    try:
        model = learning.train(opened, log, settings)
    finally:
        opened.snapshots.clear()
    card = {name: value for name, value in model.card.items() if name != "writer"}
    return {"model": model.name, "version": model.version, **card}


def score(
    links: Any,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ScoreKeywords],
) -> DataFrame:
    """`(active, churned, probability)` as `model` predicts it, also written to `out` if given."""
    return score_and_count(links, store=store, spark=spark, keeps_rows=True, **options)[0]


def score_and_count(
    links: Any,
    *,
    store: Location | None,
    spark: SparkSession | None,
    keeps_rows: bool = True,
    **options: Any,
) -> tuple[DataFrame, dict[str, float]]:
    """Also each feature's share of values that the model has never seen.

    The rows are lazy, so the snapshots of a live input stay until the process ends, unless
    the caller does not keep the rows.
    """
    settings = Scoring.parse(options)
    opened = open_for_export(store, spark, [links, *settings.sources], settings.out)
    model = load_model(opened, settings.model)
    with phase("Reading the input"), reading_files():
        needs = Needs(features_in=learning.features_of(model))
        read = read_links(opened.spark, links, settings, needs, opened.snapshots)
        report = audit(read)
        scored, unseen = learning.predicted(model, read, read, settings)
        read.check_unchanged()
    scored = scored.selectExpr(
        f"CAST(active AS {report.id_types[0]}) AS active",
        f"CAST(churned AS {report.id_types[1]}) AS churned",
        "probability",
    )
    if report.set_aside:
        log.info("Set aside: %s", tally(report.set_aside))
    if settings.out is not None:
        with phase(f"Scoring with {model.reference}"):
            export(scored, settings.out)
    if not keeps_rows:
        opened.snapshots.clear()
    return scored, unseen
