"""Clean links and users as Arrow tables, from which a plan makes the solver's arrays."""

from dataclasses import dataclass

import pyarrow as pa

from nodecover.input.report import InputReport
from nodecover.pipeline.ingest.intake import Input


@dataclass(frozen=True)
class Collected:
    """Ids are of one type throughout: int64 if all are plain integers, or else text."""

    links: pa.Table  # active, churned, and any probability
    users: pa.Table | None  # id, and any of worth, cost and segment
    report: InputReport
    required: pa.Array | None = None
    compared: pa.Array | None = None

    def has(self, trait: str) -> bool:
        return self.users is not None and trait in self.users.column_names


def collected(given: Input) -> Collected:
    settings, people = given.settings, given.links.users
    has_text = given.report.text_ids or (people and people.traits.has_text)
    kind, cast = (pa.string(), "STRING") if has_text else (pa.int64(), "BIGINT")
    ends = (f"CAST({end} AS {cast}) AS {end}" for end in ("active", "churned"))
    links = given.plain.select(*ends, *{"probability"} & {*given.values}).arrow()
    ids, users = f"try_cast(id AS {cast}) AS id", None
    if people:
        traits = {"worth": people.has_worth, "cost": settings.spend, "segment": settings.quota}
        rows = people.rows
        if given.report.by_comeback:
            worths, traits["worth"] = given.kept.distinct("churned AS id", "worth"), True
            rows = rows.select("id", "cost", "segment").join(worths, "id", "left")
        users = rows.select(ids, *filter(traits.get, traits)).arrow()
    required, compared = (
        rows and rows.select(ids).arrow()["id"].combine_chunks().cast(kind)
        for rows in (given.required, given.compared)
    )
    return Collected(links, users, given.report, required, compared)
