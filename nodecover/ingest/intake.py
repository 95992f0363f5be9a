"""The user's input under the rules on who takes part: read and counted, but not yet stored."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame

from nodecover.cleaning.census import audit
from nodecover.cleaning.ids import IdList, Matched, match, read_ids
from nodecover.cleaning.links import InputReport, Links, read_links
from nodecover.cleaning.matching import Ids
from nodecover.cleaning.users import Needs
from nodecover.config import Settings, flag
from nodecover.errors import InputError, reading_files
from nodecover.exporting import overwriting
from nodecover.ingest import eligibility
from nodecover.model.learning import features_of, predicted
from nodecover.objectives import FOR_UPLIFT, OBJECTIVES
from nodecover.progress import log
from nodecover.store import Store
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


def read_input(store: Store, source: Any, settings: Settings) -> Input:
    for reason in settings.unused():
        log.warning(reason)
    for name, column in (("spend", "cost"), ("quota", "segment")):
        if getattr(settings, name) and settings.users is None:
            raise InputError(
                f"{flag(name)} needs each active user's {column}. Give --users, with a column `{column}`."
            )
    with reading_files():
        return _read(store, source, settings)


def _read(store: Store, source: Any, settings: Settings) -> Input:
    model = load_model(store, settings.model) if settings.model else None
    if model and model.is_uplift:
        settings = _for_uplift(settings)
    needs = Needs(settings.spend is not None, bool(settings.quota), features_of(model))
    lists = {
        name: read_ids(store.spark, given, settings, store.snapshots)
        for name in _LISTS
        if (given := getattr(settings, name)) is not None
    }
    links = everyone = read_links(store.spark, source, settings, needs, store.snapshots)
    if (
        OBJECTIVES[settings.objective].needs_probability
        and links.columns.probability is None
        and not model
    ):
        raise InputError(
            f"The objective {settings.objective} needs a probability per link, and {links.table.name} "
            f"has none. Give --probability-column or --model. {links.table.columns()}"
        )
    required = compared = None
    counts: dict[str, dict[str, int]] = {}
    if lists or settings.cooldown:
        links, required, compared, counts = _under_lists(store, links, lists, settings)
    report = audit(links)
    kept, values = links.kept, ["probability"] * (links.columns.probability is not None)
    if model:
        kept, report.unseen, report.negative_increments = predicted(
            model, links, everyone, settings
        )
        values, report.uninvited_rate = ["probability"], model.card.get("control_rate")
    values += ["worth"] * bool(links.users and links.users.has_worth)
    report.id_lists = counts
    report.places = overwriting.places([source, *settings.sources])
    links.check_unchanged()
    return Input(links, kept, values, required, compared, report, settings)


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
    store: Store, links: Links, lists: dict[str, IdList], settings: Settings
) -> tuple[Links, DataFrame | None, DataFrame | None, dict[str, dict[str, int]]]:
    """The links that are left, the required and the compared users, and each list's counts."""
    known, unchoosable = links.known(), {}
    found = {
        name: match(flag(name), listed, known, store.snapshots, is_ban=name == "exclude")
        for name, listed in lists.items()
    }
    counts = {name: matched.counts for name, matched in found.items()}
    if excluded := found.get("exclude"):
        eligibility.warn_of_strangers(excluded)
        unchoosable["--exclude"] = banned = store.snapshots.keep(excluded.rows)
        links = eligibility.leave_out(links, "excluded", banned, banned)
    if settings.cooldown:
        sides = _resting(store, settings, known)
        counts["cooldown"] = {key: sum(s.counts[key] for s in sides) for key in ("ids", "matched")}
        resting = [store.snapshots.keep(side.rows) for side in sides]
        unchoosable["--cooldown"] = resting[0]
        links = eligibility.leave_out(links, "cool-down", resting[0], resting[-1])
    required = compared = None
    if "include" in found:
        required = eligibility.included_users(found["include"], unchoosable)
    if "compare" in found:
        compared, counts["compare"] = eligibility.compared_users(found["compare"])
    return links, required, compared, counts


def _resting(store: Store, settings: Settings, known: Ids) -> list[Matched]:
    """The chosen and the listed users of earlier runs; as one list where both sides share their ids."""
    chosen, listed = [], []
    for record in map(store.get, settings.cooldown):
        rows, last = store.rows_of(record), record.result.generation
        chosen.append(rows.read("chosen", last).select("active"))
        listed.append(rows.read("lists", last).select("churned"))
    fix = "Spell them as that run had them, or export its lists, mend them and give --exclude."
    sides = []
    for side in [chosen + listed] if settings.has_friendships else [chosen, listed]:
        ids = Ids(store.snapshots.keep(reduce(DataFrame.union, side).toDF("id").distinct()), "")
        sides.append(match("--cooldown", IdList(ids), known, store.snapshots, is_ban=True, fix=fix))
    return sides
