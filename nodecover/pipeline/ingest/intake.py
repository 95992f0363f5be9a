"""Read the user's input, check it, and apply the rules on who takes part. Nothing is stored yet.

A run does this on Spark and a plan on DuckDB, by the same steps.
"""

import datetime as dt
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, cast

from nodecover.campaign.cooldown import cooldown_results, cooldown_users
from nodecover.config import Settings, flag
from nodecover.config.planning import ID_LISTS
from nodecover.errors import InputError
from nodecover.input.cells.times import day_number, end_of
from nodecover.input.id_lists import read_ids
from nodecover.input.links import Links
from nodecover.input.matching import Ids
from nodecover.input.pairs import LATER
from nodecover.input.reading import links_on_another_day, read_links
from nodecover.input.report import InputReport
from nodecover.input.reporting import input_report
from nodecover.input.users import Needs
from nodecover.model.history.learning import History
from nodecover.model.history.reunion_model import ReunionModel
from nodecover.model.scoring import features_of
from nodecover.pipeline.ingest import growth, guards
from nodecover.pipeline.ingest.eligibility import apply_rules
from nodecover.pipeline.ingest.probabilities import history_of, with_objective, with_probabilities
from nodecover.progress import note, phase
from nodecover.session.rows import Engine, Rows
from nodecover.store import campaigns
from nodecover.store.models import StoredModel
from nodecover.store.reader import StoreReader
from nodecover.store.records import Evidence, InputDigest, RunRecord

if TYPE_CHECKING:
    from nodecover.store import Store


@dataclass(frozen=True)
class Input:
    links: Links
    eligible: Rows  # the links that take part: active, churned, segment, and `values`
    values: list[str]
    required: Rows | None
    compared: Rows | None  # like `required`: `(id)`, spelled as the links have it
    report: InputReport
    settings: Settings
    left_out: Rows | None = None  # `(id, rule, side)`
    history: History | None = None
    end: dt.datetime | None = None  # as `RunRecord.input_end`
    digest: InputDigest | None = None  # only of a run on a log
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def eligible_rows(self) -> int:
        """The number of input rows that are not set aside, with their duplicates."""
        return self.report.rows - sum(self.report.set_aside.values())

    @property
    def plain(self) -> Rows:
        """`(active, churned, *values)`, with the ids as integers where the input has them so."""
        ends = (
            f"{column if column in self.eligible.columns else end} AS {end}"
            for end, column in self.links.plain_ends.items()
        )
        return self.eligible.select(*ends, *self.values)


def read_graph(
    engine: Engine, source: object, settings: Settings, model: StoredModel | None
) -> Links:
    """Read the links, with those columns of the users that the rules and the model need.

    The source may be the `Links` of a log that was read whole, which is then not read again.
    """
    for warning in settings.unused():
        note(warning)
    for name, column in (("spend", "cost"), ("quota", "segment")):
        if getattr(settings, name) and settings.users is None:
            raise InputError(
                f"{flag(name)} needs each active user's {column}. Give --users, with a column `{column}`."
            )
    has_cost = settings.spend is not None
    needs = Needs(
        has_cost, bool(settings.quota), settings.send_column, features=features_of(model, settings)
    )
    if isinstance(source, Links):
        return links_on_another_day(source, settings, needs)
    links = read_links(engine, source, settings, needs)
    links.check_unchanged()
    return links


def with_log_defaults(settings: Settings, links: Links) -> Settings:
    """Give a campaign on an activity log short lists and a control group, unless told otherwise."""
    return settings if links.acts is None else settings.for_log()


def take_in(
    store: StoreReader,
    everyone: Links,
    settings: Settings,
    model: StoredModel | None,
    retry: RunRecord | None = None,
    history: History | None = None,
) -> Input:
    """Check the feed, apply the rules, and give the links their probabilities.

    `history` is what an earlier call has learned from the same links.
    """
    engine = everyone.rows.engine
    feed = guards.measure_feed(everyone, settings)
    if retry is None:  # a retry has passed these checks before
        series = campaigns.series_of(store, settings.series) if settings.series else []
        guards.check_feed(everyone, feed, settings, guards.last_run(series, settings.today))

    lists = {
        name: read_ids(engine, source, settings)
        for name in ID_LISTS
        if (source := getattr(settings, name)) is not None
    }
    cooling_runs = cooldown_results(store, settings, retry)
    eligibility = apply_rules(everyone, lists, _cooling_ids(engine, store, cooling_runs, settings))
    report = input_report(eligibility.links)
    report.sizes = dict(feed.sizes)
    report.id_lists = eligibility.counts
    report.rested = [result.result_name for result in cooling_runs]

    evidence = retry.evidence if retry else _series_evidence(store, everyone, feed, settings)
    if model and (lift := model.card.get("lift")):
        evidence = evidence.model_copy(update={"model_lift": tuple(lift)})
    if history is None and (not retry or retry.input.has_history):
        known = stored_reunion_model(store, retry) if retry else None
        history = history_of(
            everyone, model, settings, known, feed.checks_under(settings), evidence
        )
    eligible, has_probability = with_probabilities(
        eligibility.links, everyone, model, history, settings, report
    )
    values = []
    if has_probability:
        values.append("probability")
    if report.has_worth or report.by_comeback:
        values.append("worth")
    digest = None
    if feed.logs and engine.is_spark:
        digest = growth.digest_of(feed.logs, lists, day_number(settings.today))
    return Input(
        links=eligibility.links,
        eligible=eligible,
        values=values,
        required=eligibility.required,
        compared=eligibility.compared,
        report=report,
        settings=with_objective(settings, report),
        left_out=eligibility.left_out,
        history=history,
        end=_input_end(everyone, feed),
        digest=digest,
        evidence=evidence,
    )


def _series_evidence(
    store: StoreReader, links: Links, feed: guards.Feed, settings: Settings
) -> Evidence:
    """Measure the series' earlier runs. A plan writes nothing, and takes what the last run found."""
    if not settings.series or links.acts is None or not feed.logs:
        return Evidence()
    if not links.rows.engine.is_spark:
        last = guards.last_run(campaigns.series_of(store, settings.series), settings.today)
        return last.evidence.model_copy(update={"model_lift": None}) if last else Evidence()
    from nodecover.campaign.series import Activity, measure_series  # which needs pyspark

    activity = Activity(links.acts.events.frame, feed.logs)
    with phase("Measuring the earlier runs", quiet=True):
        return measure_series(cast("Store", store), settings, activity)


def _cooling_ids(
    engine: Engine, store: StoreReader, results: list[RunRecord], settings: Settings
) -> list[Ids]:
    """Return the users in a cool-down: one list if both ends share their ids, or else two."""
    if not results:
        return []
    draws_holdout = settings.holdout and engine.is_spark
    salt = settings.holdout_salt if draws_holdout else None
    chosen, friends = cooldown_users(engine, store, results, salt)
    sides = [chosen.union(friends)] if settings.has_friendships else [chosen, friends]
    return [Ids(side.distinct("id").materialize(), "") for side in sides]


def _input_end(links: Links, feed: guards.Feed) -> dt.datetime | None:
    """Return the moment up to which the logs were read."""
    if not feed.logs:
        return None
    goes_on = LATER in links.tallies or any(LATER in log.tallies for log in links.activity_logs)
    end = end_of(feed.today) if goes_on else max(feed.last_seconds) + 1
    return dt.datetime.fromtimestamp(end, dt.UTC)


def stored_reunion_model(store: StoreReader, record: RunRecord) -> ReunionModel | None:
    rows = store.rows("run_models", ["card"], record.run_key)
    return ReunionModel.model_validate_json(rows[0]["card"]) if rows else None
