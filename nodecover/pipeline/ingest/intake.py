"""The user's input under the rules on who takes part: read and counted, but not yet stored."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame

from nodecover.campaign.resting import resting_users, results_to_rest
from nodecover.config import Settings, flag, locations
from nodecover.errors import InputError, reading_files
from nodecover.input.cleaning.census import audit
from nodecover.input.cleaning.ids import IdList, match, read_ids
from nodecover.input.cleaning.links import Links, read_links
from nodecover.input.cleaning.matching import Ids
from nodecover.input.cleaning.report import InputReport
from nodecover.input.cleaning.users import Needs
from nodecover.model.learning import features_of, predicted
from nodecover.objectives import FOR_UPLIFT, OBJECTIVES
from nodecover.pipeline.ingest import eligibility
from nodecover.pipeline.ingest.drift import check_drift, sizes_of
from nodecover.pipeline.ingest.sending import for_senders, weighed
from nodecover.progress import log
from nodecover.store import RunRecord, Store, campaigns, formats
from nodecover.store.models import load_model

_LISTS = ("exclude", "include", "compare")


@dataclass(frozen=True)
class Input:
    links: Links
    kept: DataFrame  # active, churned, segment, and `values`
    values: list[str]
    required: DataFrame | None
    compared: DataFrame | None  # like `required`: `(id)`, spelled as the links have it
    report: InputReport
    settings: Settings
    left_out: DataFrame | None = None  # `(id, rule)`

    @property
    def rows_kept(self) -> int:
        return self.report.rows - sum(self.report.set_aside.values())

    @property
    def plain(self) -> DataFrame:
        """`kept`, with the ids as integers where the input has them so."""
        ends = self.links.plain_ends.items()
        own = {end: self.kept[name] for end, name in ends if name in self.kept.columns}
        return self.kept.withColumns(own)

    def check_unchanged(self) -> None:
        """For when the links have been read for the last time: no file was written to meanwhile."""
        self.links.check_unchanged()


@dataclass
class _Ruled:
    """The links under the lists of ids, and what those name."""

    links: Links
    required: DataFrame | None = None
    compared: DataFrame | None = None
    left_out: DataFrame | None = None
    counts: dict[str, dict[str, int]] = field(default_factory=dict)


def read_input(
    store: Store, source: Any, settings: Settings, retry: RunRecord | None = None
) -> Input:
    for reason in settings.unused():
        log.warning(reason)
    for name, column in (("spend", "cost"), ("quota", "segment")):
        if getattr(settings, name) and settings.users is None:
            raise InputError(
                f"{flag(name)} needs each active user's {column}. Give --users, with a column `{column}`."
            )
    with reading_files():
        return _read(store, source, settings, retry)


def _read(store: Store, source: Any, settings: Settings, retry: RunRecord | None) -> Input:
    model = load_model(store, settings.model) if settings.model else None
    if model and model.is_uplift:
        settings = _for_uplift(settings)
    needs = Needs(
        settings.spend is not None, bool(settings.quota), features_of(model), settings.send_column
    )
    rested = results_to_rest(store, settings, retry)
    lists = {
        name: read_ids(store.spark, given, settings, store.snapshots)
        for name in _LISTS
        if (given := getattr(settings, name)) is not None
    }
    links = everyone = read_links(store.spark, source, settings, needs, store.snapshots)
    has_chances, is_reach = links.columns.probability is not None or bool(model), False
    if settings.weighs_senders:
        settings, is_reach = for_senders(settings, has_chances)
    if OBJECTIVES[settings.objective].needs_probability and not (has_chances or is_reach):
        raise InputError(
            f"The objective {settings.objective} needs a probability per link, and {links.table.name} "
            f"has none. Give --probability-column or --model. {links.table.columns()}"
        )
    ruled, sizes = _Ruled(links), {}
    if lists or rested or settings.series:
        known = links.known()
        resting = _resting(store, rested, settings, retry) if rested else []
        ruled = _under_lists(store, links, known, lists, resting)
        sizes = sizes_of(links, known, settings.today) if settings.series else {}
    report = audit(links := ruled.links)
    report.sizes, report.rested = sizes, [result.result_name for result in rested]
    if settings.series and not retry:
        check_drift(report, settings, campaigns.series_of(store, settings.series))
    kept, values = links.kept, ["probability"] * (links.columns.probability is not None)
    if model:
        kept, report.unseen, report.negative_increments = predicted(
            model, links, everyone, settings
        )
        values, report.uninvited_rate = ["probability"], model.card.get("control_rate")
    if settings.weighs_senders and links.users:
        kept, values = weighed(kept, links.users, is_reach), ["probability"]
        report.expects_reach = is_reach
    values += ["worth"] * bool(links.users and links.users.has_worth)
    report.id_lists = ruled.counts
    report.places = locations.places([source, *settings.sources])
    links.check_unchanged()
    return Input(
        links, kept, values, ruled.required, ruled.compared, report, settings, ruled.left_out
    )


def _for_uplift(settings: Settings) -> Settings:
    """Such a model is there to maximise the extra returns, so that is the default objective."""
    if "objective" not in settings.model_fields_set:
        return settings.model_copy(update={"objective": FOR_UPLIFT.name})
    if settings.objective != FOR_UPLIFT.name:
        log.warning(
            "%s predicts increments, and --objective %s does not maximise the extra returns. Give "
            "--objective %s.", settings.model, settings.objective, FOR_UPLIFT.name,
        )  # fmt: skip
    return settings


def _under_lists(
    store: Store, links: Links, known: Ids, lists: dict[str, IdList], resting: list[Ids]
) -> _Ruled:
    keep, unchoosable, out = store.snapshots.keep, {}, []
    found = {
        name: match(flag(name), listed, known, store.snapshots, is_ban=name == "exclude")
        for name, listed in lists.items()
    }
    ruled = _Ruled(links, counts={name: matched.counts for name, matched in found.items()})
    if excluded := found.get("exclude"):
        eligibility.warn_of_strangers(excluded)
        unchoosable["--exclude"] = banned = keep(excluded.rows)
        ruled.links = eligibility.leave_out(links, "excluded", banned, banned)
        out.append(banned.selectExpr("id", "'exclude' AS rule"))
    if resting:
        fix = "Spell them as that run had them, or export its lists, mend them and give --exclude."
        sides = [
            match("--cooldown", IdList(ids), known, store.snapshots, is_ban=True, fix=fix)
            for ids in resting
        ]
        ruled.counts["cooldown"] = {k: sum(s.counts[k] for s in sides) for k in ("ids", "matched")}
        kept = [keep(side.rows) for side in sides]
        unchoosable["--cooldown"] = kept[0]
        ruled.links = eligibility.leave_out(ruled.links, "cool-down", kept[0], kept[-1])
        out += [side.selectExpr("id", "'cooldown' AS rule") for side in kept]
    ruled.left_out = reduce(DataFrame.union, out) if out else None
    if "include" in found:
        ruled.required = eligibility.included_users(found["include"], unchoosable)
    if "compare" in found:
        ruled.compared, ruled.counts["compare"] = eligibility.compared_users(found["compare"])
    return ruled


def _resting(
    store: Store, results: list[RunRecord], settings: Settings, retry: RunRecord | None
) -> list[Ids]:
    """The chosen users and the friends; as one list where both sides share their ids."""
    salt = settings.holdout_salt if settings.holdout else None
    chosen, friends = resting_users(store, results, salt, not retry or formats.keeps_books(retry))
    sides = [chosen.union(friends)] if settings.has_friendships else [chosen, friends]
    return [Ids(store.snapshots.keep(side.select("id").distinct()), "") for side in sides]
