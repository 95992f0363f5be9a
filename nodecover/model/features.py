"""Features of a link: the row's own columns, both users' columns, and both users' degrees.

Every feature is a number or a category. A category becomes one indicator per common value; a value
that is rare, new or missing sets none.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import BaseModel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.inputs import users as user_names
from nodecover.progress import log
from nodecover.sources import Table, values
from nodecover.sources.layout import plain_name

MOST_CATEGORIES = 50
DEGREES = ("active_degree", "churned_degree")
_MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "?", "#n/a", "#div/0!", "#value!")
_ID_NAME = r"(?i:(^|[\W_])(id|uuid|guid))$|[a-z]I[dD]$"
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"


class Feature(BaseModel):
    name: str
    categories: list[str] | None = None  # None for a number

    @property
    def width(self) -> int:
        return 1 if self.categories is None else len(self.categories)


@dataclass(frozen=True)
class Candidate:
    """A column that could be a feature, as SQL over the rows that `with_users` returns."""

    name: str
    table: Table | None
    at: int
    column: str

    def as_text(self) -> str:
        text = f"CAST({self.column} AS STRING)"  # True in a CSV is true in Parquet
        return f"IF({values.one_of(text, ('true', 'false'))}, lower({text}), nullif({text}, ''))"

    def as_number(self, options: Reading) -> str:
        if self.table is None:
            return f"CAST({self.column} AS DOUBLE)"
        return re.sub(rf"\bc{self.at}\b", self.column, values.number(self.table, self.at, options))

    def is_missing(self) -> str:
        return f"({self.column} IS NULL OR {values.one_of(self.column, _MISSING)})"


def candidates_of(table: Table, skip: Collection[int | None], prefix: str = "") -> list[Candidate]:
    """The named columns of simple types, apart from ids and dates."""
    found = []
    for at, (name, kind) in enumerate(zip(table.names or (), table.types, strict=False)):
        simple = values.is_number(kind) or kind in ("boolean", "string")
        sample = table.values(at)
        dated = bool(sample) and all(re.match(_DATE, value) for value in sample)
        is_id = re.search(_ID_NAME, name) or plain_name(name) in user_names.ID
        if simple and name and at not in skip and not dated and not is_id:
            found.append(Candidate(prefix + name, table, at, f"{prefix}c{at}"))
    return found


def with_users(rows: DataFrame, options: Reading) -> tuple[DataFrame, list[Candidate]]:
    """Join the users table to both ends.

    Status and last-seen time are no features: after a campaign they show who came back.
    """
    table, at = user_names.open_users(rows.sparkSession, options)
    names = {*user_names.STATUS[:-1], *user_names.LAST_SEEN}
    telling = [
        table.find("status_column", options.status_column, user_names.STATUS),
        table.find("last_seen_column", options.last_seen_column, user_names.LAST_SEEN),
        *(place for place, name in enumerate(table.names or ()) if plain_name(name) in names),
    ]
    found: list[Candidate] = []
    for end in ("active", "churned"):
        candidates = candidates_of(table, [at, *telling], f"{end}_")
        cells = "".join(f", c{c.at} AS {c.column}" for c in candidates)
        user = (
            table.rows.where("problem IS NULL")
            .selectExpr(
                f"{values.identifier(table, at)} AS {end}", f"struct(1 AS one{cells}) AS user"
            )
            .groupBy(end)
            .agg(F.min("user").alias("user"))
            .selectExpr(end, *(f"user.{c.column}" for c in candidates))
        )
        rows, found = rows.join(user, end, "left"), found + candidates
    return rows, found


def with_degrees(rows: DataFrame, links: DataFrame) -> tuple[DataFrame, list[Candidate]]:
    for end, other, name in (("active", "churned", DEGREES[0]), ("churned", "active", DEGREES[1])):
        rows = rows.join(links.groupBy(end).agg(F.count_distinct(other).alias(name)), end, "left")
    return rows, [Candidate(name, None, 0, name) for name in DEGREES]


def describe_features(
    rows: DataFrame, candidates: Sequence[Candidate], options: Reading
) -> list[Feature]:
    """Tell numbers from categories, and find each category's common values. Two passes."""
    tests = (
        f"struct(count_if(NOT {c.is_missing()}), count_if(NOT {c.is_missing()} AND "
        f"{c.as_number(options)} IS NULL), approx_count_distinct({c.column}))"
        for c in candidates
    )
    kinds = rows.selectExpr(*tests).collect()[0]
    texts, features = [], {}
    for candidate, (present, unreadable, distinct) in zip(candidates, kinds, strict=True):
        if unreadable and distinct > max(MOST_CATEGORIES, present / 2):
            log.warning(
                "%s is no feature: it is text, and nearly every row has its own.", candidate.name
            )
        elif unreadable:
            if unreadable < present / 10:
                log.warning(
                    "%s is taken as a category, as %d of its values are no numbers. Empty those "
                    "cells to make it a number.",
                    candidate.name,
                    unreadable,
                )
            texts.append(candidate)
            features[candidate.name] = Feature(name=candidate.name, categories=[])
        elif present:
            features[candidate.name] = Feature(name=candidate.name)
        else:
            log.warning("%s is no feature: no row has a value. Do the ids match?", candidate.name)
    if texts:
        common = (
            rows.selectExpr(f"posexplode(array({', '.join(c.as_text() for c in texts)}))")
            .where("col IS NOT NULL")
            .groupBy("pos", "col")
            .count()
            .selectExpr(
                "*", "row_number() OVER (PARTITION BY pos ORDER BY count DESC, col) AS place"
            )
            .where(f"place <= {MOST_CATEGORIES}")
        )
        for row in sorted(common.collect()):
            features[texts[row.pos].name].categories.append(row.col)  # type: ignore[union-attr]
    return list(features.values())


def feature_columns(
    features: Sequence[Feature], candidates: Sequence[Candidate], options: Reading
) -> list[str]:
    """SQL for `f0`, `f1`, ... in the order of `features`."""
    known = {plain_name(candidate.name): candidate for candidate in reversed(candidates)}
    if missing := [f.name for f in features if plain_name(f.name) not in known]:
        raise InputError(
            f"The model needs {', '.join(missing)}, which the input lacks. Add the columns, give "
            "--users for those of a user, or train a model without them (--drop)."
        )
    pairs = ((feature, known[plain_name(feature.name)]) for feature in features)
    return [
        f"{c.as_number(options) if f.categories is None else c.as_text()} AS f{at}"
        for at, (f, c) in enumerate(pairs)
    ]


def check_numbers(
    rows: DataFrame, features: Sequence[Feature], candidates: Sequence[Candidate], options: Reading
) -> None:
    """A feature that was a number in training must not pass for missing because it is now text."""
    numbers = {plain_name(f.name) for f in features if f.categories is None}
    texts = [
        c
        for c in candidates
        if plain_name(c.name) in numbers and c.table and c.table.types[c.at] == "string"
    ]
    if texts:
        odd = (
            f"min(IF({c.is_missing()} OR {c.as_number(options)} IS NOT NULL, NULL, {c.column}))"
            for c in texts
        )
        for candidate, value in zip(texts, rows.selectExpr(*odd).collect()[0], strict=True):
            if value is not None:
                raise InputError(
                    f"The model takes {candidate.name} as a number, but the input has {value[:60]!r}. "
                    "Mend the value, or leave it empty."
                )


def matrix(batch: pa.RecordBatch | pa.Table, features: Sequence[Feature]) -> NDArray[np.float32]:
    """The columns `f0`, `f1`, ... as XGBoost takes them, for training and for scoring alike."""
    dense = np.zeros((batch.num_rows, sum(feature.width for feature in features)), np.float32)
    start = 0
    for at, feature in enumerate(features):
        column = batch[f"f{at}"]
        if feature.categories is None:
            numbers = column.to_numpy(zero_copy_only=False)
            dense[:, start] = np.where(np.abs(numbers) < 3e38, numbers, np.nan)
        else:
            places = (
                pc.index_in(column, pa.array(feature.categories, column.type))
                .fill_null(-1)
                .to_numpy()
            )
            found = np.flatnonzero(places >= 0)
            dense[found, start + places[found]] = 1
        start += feature.width
    return dense
