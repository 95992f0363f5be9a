"""Input that needs cleaning goes through the readers of `run`, whose rows come back as Arrow."""

from contextlib import suppress
from typing import Any

import pyarrow as pa
from pyspark.sql import Row

from nodecover.api.planning.network import Network, network_of
from nodecover.api.planning.rows import Rows, alike, check_room
from nodecover.config import Settings
from nodecover.errors import InputError, reading_files
from nodecover.input.cleaning import words
from nodecover.input.cleaning.users import NOTHING, open_users
from nodecover.pipeline.ingest import refusals
from nodecover.pipeline.ingest.intake import Input, read_input
from nodecover.store import Store


def read_network(source: Any, settings: Settings, store: Store) -> Network:
    try:
        with reading_files():
            given = _with_spare_traits(store, source, settings.in_series().with_defaults())
            check_room(given.rows_kept, given.report.source)
            network = network_of(_collected(given, settings))
            given.check_unchanged()
            found = Row(active=1, conflicts=network.conflicts, most_friends=0, required=0)
            refusals.check_graph(given, found, 0)
            return network
    finally:
        store.snapshots.clear()


def _with_spare_traits(store: Store, source: Any, settings: Settings) -> Input:
    """Costs and segments that no rule needs yet are read too if they are sound, for a later plan."""
    if settings.users is not None and not settings.skip_bad_rows:
        table, spare = open_users(settings, NOTHING, store.snapshots).table, dict[str, Any]()
        with suppress(InputError):
            if table.find("cost_column", settings.cost_column, words.COST) is not None:
                spare["spend"] = settings.spend or 1.0
            if table.find("segment_column", settings.segment_column, words.SEGMENT) is not None:
                spare["quota"] = settings.quota or {"": "0.."}
            if any(not getattr(settings, name) for name in spare):
                return read_input(store, source, settings.model_copy(update=spare))
    return read_input(store, source, settings)


def _collected(given: Input, asked: Settings) -> Rows:
    settings, people = given.settings, given.links.users
    chances = ["probability"] * ("probability" in given.values)
    links, users = given.plain.select("active", "churned", *chances).toArrow(), None
    ids = {end: links[end] for end in ("active", "churned")}
    if people:
        traits = {"worth": people.has_worth, "cost": settings.spend, "segment": settings.quota}
        users = people.rows.select("id", "is_active", *filter(traits.get, traits)).toArrow()
        ids["id"] = users["id"]
        for trait in ("cost", "segment") if people.source else ():
            if not traits[trait]:
                users = users.append_column(f"doubtful {trait}", pa.nulls(len(users)))
    for name, listed in (("required", given.required), ("compared", given.compared)):
        if listed is not None:
            ids[name] = listed.select("id").toArrow()["id"]
    whole = (
        each.cast(pa.int64() if pa.types.is_integer(each.type) else pa.string())
        for each in ids.values()
    )
    ids = dict(zip(ids, alike(*(each.combine_chunks() for each in whole)), strict=True))
    return Rows(
        links.set_column(0, "active", ids["active"]).set_column(1, "churned", ids["churned"]),
        None if users is None else users.set_column(0, "id", ids["id"]),
        given.report,
        ids.get("required"),
        ids.get("compared"),
        settings.objective if settings.objective != asked.objective else None,
    )
