"""The user's input under the rules on who takes part: read and counted, but not yet stored."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame

from nodecover.campaign import rules
from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.inputs.ids import read_ids
from nodecover.inputs.links import InputReport, Links, audit, read_links
from nodecover.inputs.users import Needs
from nodecover.progress import log
from nodecover.runner.learning import predicted
from nodecover.store import Store
from nodecover.store.models import load_model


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


def read_input(store: Store, source: Any, settings: Settings) -> Input:
    spark = store.spark
    for reason in settings.unused():
        log.warning(reason)
    needs = Needs(cost=settings.spend is not None, segment=bool(settings.quota))
    links = read_links(spark, source, settings, needs=needs)
    if settings.objective != "reach" and links.columns[2] is None and not settings.model:
        raise InputError(
            f"The objective {settings.objective} needs a probability per link, and {links.table.name} "
            f"has none. Give --probability-column or --model. {links.table.columns()}"
        )
    everyone, left_out = links, {}
    if settings.exclude is not None:
        left_out["--exclude"] = read_ids(spark, settings.exclude, settings)
        rules.warn_of_strangers(links, left_out["--exclude"])
        links = rules.leave_out(links, "excluded", left_out["--exclude"])
    if settings.cooldown:
        left_out["--cooldown"] = _users_of(store, settings.cooldown)
        links = rules.leave_out(links, "cool-down", left_out["--cooldown"])
    if settings.holdout:
        links = rules.hold_out(links, settings.holdout, settings.holdout_salt)
    report, required = audit(links, settings), None
    if settings.include is not None:
        required = read_ids(spark, settings.include, settings)
        rules.check_included(links, required, left_out)
    compared = None if settings.compare is None else read_ids(spark, settings.compare, settings)
    kept, values = links.kept, ["probability"] * (links.columns[2] is not None)
    if settings.model:
        model = load_model(store, settings.model)
        kept, values = predicted(model, links, everyone, settings), ["probability"]
    values += ["worth"] * bool(links.users and links.users.has_worth)
    return Input(links, kept, values, required, compared, report, settings)


def _users_of(store: Store, run_ids: list[str]) -> DataFrame:
    users = []
    for record in map(store.get, run_ids):
        rows, last = store.rows_of(record), record.result.generation
        users += [
            rows.read("chosen", last).select("active"),
            rows.read("lists", last).select("churned"),
        ]
    return reduce(DataFrame.union, users).toDF("id").distinct()
