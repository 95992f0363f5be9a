"""`train` learns the links' probabilities from a campaign's log, and `score` predicts them."""

from typing import Any, Unpack, cast

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import Count, Names, ReadingKeywords, Target
from nodecover.api.opening import Location, open_for_export, open_store
from nodecover.config import Scoring, Training
from nodecover.config.locations import check_inputs_exist
from nodecover.errors import reading_files
from nodecover.input.reading import read_links
from nodecover.input.reporting import input_report
from nodecover.input.users import Needs
from nodecover.model import learning, scoring
from nodecover.model.history.learning import past_of
from nodecover.output.exports.targets import export
from nodecover.progress import collect_notes, format_counts, log, phase
from nodecover.session.spark_engine import SparkEngine
from nodecover.store.models import load_model


class TrainKeywords(ReadingKeywords, total=False):
    label: Names
    control: str | None
    model: str | None
    links: object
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
    log: object,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[TrainKeywords],
) -> dict[str, Any]:
    """Learn m(a, c) from a campaign's `log` and store it as the next version of `model`.

    Returns the model's card: `auc`, `log_loss`, `base_log_loss`, `calibration`, `importance`, ...
    With `control` it learns the increment, and adds `mean_increment`, `qini`, `uplift_by_decile`,
    and the whole log's `lift` with the ends of its 95% interval.
    """
    settings = Training.parse(options)
    check_inputs_exist(log, *settings.sources)
    opened_store = open_store(store, spark, log, settings.users, settings.links)
    try:
        with collect_notes() as notes:
            model = learning.train(opened_store, log, settings)
    finally:
        opened_store.clear_snapshots()
    card = {name: value for name, value in model.card.items() if name != "writer"}
    return {"model": model.name, "version": model.version, **card, "warnings": notes}


def score(
    links: object,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ScoreKeywords],
) -> DataFrame:
    """Return `(active, churned, probability)` as `model` predicts it, and write it to any `out`."""
    predictions = score_and_count(links, store=store, spark=spark, keeps_rows=True, **options)
    return cast(DataFrame, predictions.rows.frame)


def score_and_count(
    links: object,
    *,
    store: Location | None,
    spark: SparkSession | None,
    keeps_rows: bool = True,
    **options: object,
) -> scoring.ScoredLinks:
    """Score the links, and also count the unseen values and the negative increments.

    The rows are lazy, so the snapshots of a live input stay until the process ends, unless
    the caller does not keep the rows.
    """
    settings = Scoring.parse(options)
    check_inputs_exist(links, *settings.sources)
    opened_store = open_for_export(store, spark, [links, *settings.sources], settings.out)
    model = load_model(opened_store, settings.model)
    with phase("Reading the input"), reading_files():
        needs = Needs(features=scoring.features_of(model, settings))
        graph = read_links(SparkEngine(opened_store.snapshots), links, settings, needs)
        report = input_report(graph)
        past = past_of(graph, settings)
        history = scoring.history_for(model, past, graph) if past else None
        predictions = scoring.score_links(model, graph, graph, settings, history)
        graph.check_unchanged()
    scored = predictions.rows.select(
        f"CAST(active AS {report.id_types[0]}) AS active",
        f"CAST(churned AS {report.id_types[1]}) AS churned",
        "probability",
    )
    if report.set_aside:
        log.info("Set aside: %s", format_counts(report.set_aside))
    if settings.out is not None:
        with phase(f"Scoring with {model.reference}"):
            export(scored.frame, settings.out)
    if not keeps_rows:
        opened_store.clear_snapshots()
    return predictions._replace(rows=scored)
