"""Learn the links' probabilities, and predict them."""

from typing import Any, Unpack, cast

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import Count, Names, ReadingKeywords, Target
from nodecover.api.opening import Location, open_for_export, open_store
from nodecover.config import Scoring, Training
from nodecover.errors import reading_files
from nodecover.input.census import audit
from nodecover.input.reading import read_links
from nodecover.input.users import Needs
from nodecover.model import learning, scoring
from nodecover.model.history.learning import features_only, past_of
from nodecover.output.exports.targets import export
from nodecover.progress import log, noting, phase, tally
from nodecover.session.on_spark import OnSpark
from nodecover.store.models import load_model


class TrainKeywords(ReadingKeywords, total=False):
    label: Names
    control: str | None
    model: str | None
    links: Any
    features: Names
    drop: Names
    rounds: Count
    workers: int | None
    sample_rows: Count
    seed: int | None


class ScoreKeywords(ReadingKeywords, total=False):
    model: str | None
    out: Target


def train(
    log: Any,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[TrainKeywords],
) -> dict[str, Any]:
    """Learn m(a, c) from a campaign's `log` and store it as the next version of `model`.

    Returns the model's card: `auc`, `log_loss`, `base_log_loss`, `calibration`, `importance`, ...
    With `control` it learns the increment, and adds `mean_increment`, `qini` and `uplift_by_decile`.
    """
    settings = Training.parse(options)
    opened = open_store(store, spark, log, settings.users, settings.links)
    try:
        with noting() as notes:
            model = learning.train(opened, log, settings)
    finally:
        opened.snapshots.clear()
    card = {name: value for name, value in model.card.items() if name != "writer"}
    return {"model": model.name, "version": model.version, **card, "warnings": notes}


def score(
    links: Any,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ScoreKeywords],
) -> DataFrame:
    """`(active, churned, probability)` as `model` predicts it, also written to `out` if given."""
    found = score_and_count(links, store=store, spark=spark, keeps_rows=True, **options)
    return cast(DataFrame, found.rows.frame)


def score_and_count(
    links: Any,
    *,
    store: Location | None,
    spark: SparkSession | None,
    keeps_rows: bool = True,
    **options: Any,
) -> scoring.Predicted:
    """Also each feature's share of values that the model has never seen, and its negative increments.

    The rows are lazy, so the snapshots of a live input stay until the process ends, unless
    the caller does not keep the rows.
    """
    settings = Scoring.parse(options)
    opened = open_for_export(store, spark, [links, *settings.sources], settings.out)
    model = load_model(opened, settings.model)
    with phase("Reading the input"), reading_files():
        needs = Needs(features=scoring.features_of(model, settings))
        read = read_links(OnSpark(opened.snapshots), links, settings, needs)
        report = audit(read)
        past = past_of(read, settings)
        history = features_only(past, read.kept) if past else None
        found = scoring.predicted(model, read, read, settings, history)
        read.check_unchanged()
    scored = found.rows.select(
        f"CAST(active AS {report.id_types[0]}) AS active",
        f"CAST(churned AS {report.id_types[1]}) AS churned",
        "probability",
    )
    if report.set_aside:
        log.info("Set aside: %s", tally(report.set_aside))
    if settings.out is not None:
        with phase(f"Scoring with {model.reference}"):
            export(scored.frame, settings.out)
    if not keeps_rows:
        opened.snapshots.clear()
    return found._replace(rows=scored)
