"""Features of a link: the row's own columns, both users' columns, and both users' degrees.

Every feature is a number or a category. A category becomes one indicator per common value; a value
that is rare, new or missing sets none.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cleaning import words
from nodecover.input.cleaning.users import UsersTable
from nodecover.input.formats import values
from nodecover.input.formats.names import is_index, plain_name
from nodecover.input.formats.table import Table
from nodecover.progress import log

MOST_CATEGORIES = 50
MINOR = 0.25  # of a model's importance
DEGREES = ("active_degree", "churned_degree")
NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "<na>", "nat", "\\n", "#n/a")
_INFINITE = tuple(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞"))
_NO_NUMBER = (*NO_VALUE, *_INFINITE, "-", "?", ".", "#div/0!", "#value!", "#num!", "#ref!")
_ID_NAME = r"(?i:(^|[\W_])(id|uuid|guid))$|[a-z]I[dD]$"
_DATE = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d))($|[ T,])"


class Feature(BaseModel):
    """What training saw of a column. Older models lack all but the name and the categories."""

    name: str
    categories: list[str] | None = None  # None for a number
    rare: float | None = None  # the share of its values that are in none of the categories
    missing: float | None = None  # the share of rows without a value
    low: float | None = None
    high: float | None = None

    @property
    def knows_gaps(self) -> bool:
        """Whether the model has learned what to do without a value."""
        return (self.missing or 0) >= 0.01

    @property
    def width(self) -> int:
        return 1 if self.categories is None else len(self.categories)


@dataclass(frozen=True)
class Candidate:
    """A column that could be a feature, as SQL over the rows that `with_users` returns."""

    name: str
    column: str
    kind: str
    mark: str = "point"

    def as_text(self) -> str:
        text = values.as_text(self.column, self.kind)  # True in a CSV is true in Parquet
        return f"IF({values.one_of(text, ('true', 'false'))}, lower({text}), nullif({text}, ''))"

    def as_number(self) -> str:
        number = values.number(self.column, self.kind, self.mark)
        if values.is_text(self.kind):
            number = f"coalesce({number}, double({values.truth(self.column)}))"
        return number

    def is_missing(self) -> str:
        return f"({self.column} IS NULL OR {values.one_of(self.column, _NO_NUMBER)})"


def learnable(table: Table) -> list[int]:
    """The named columns of simple types, apart from ids and row numbers."""
    return [
        at
        for at, name in enumerate(table.names)
        if _is_simple(table.types[at])
        and not (is_index(name) or re.search(_ID_NAME, name) or plain_name(name) in words.ID)
    ]


def named_by(features: Sequence[Feature], table: Table) -> list[int]:
    """The columns of the links or the users that hold a model's features."""
    wanted = {plain_name(feature.name) for feature in features}
    return [
        at
        for at, name in enumerate(table.names)
        if _is_simple(table.types[at])
        and any(plain_name(end + name) in wanted for end in ("", "active", "churned"))
    ]


def _is_simple(kind: str) -> bool:
    return values.is_number(kind) or values.is_text(kind) or kind == "boolean"


def candidates_of(
    table: Table, columns: Collection[int], options: Reading, prefixes: Sequence[str] = ("",)
) -> list[Candidate]:
    marks = values.decimal_marks(table, columns, options)
    return [
        Candidate(prefix + table.names[at], f"{prefix}c{at}", table.types[at], marks[at])
        for prefix in prefixes
        for at in columns
    ]  # fmt: skip


def user_columns(users: UsersTable, columns: Sequence[int], options: Reading) -> list[int]:
    """Status and last-seen time are no features: after a campaign they show who came back."""
    table, names = users.table, {*words.STATUS[:-1], *words.LAST_SEEN}
    telling = [
        users.id,
        table.find("status_column", options.status_column, words.STATUS),
        table.find("last_seen_column", options.last_seen_column, words.LAST_SEEN),
    ]
    return [at for at in columns if at not in telling and plain_name(table.names[at]) not in names]


def user_rows(users: UsersTable) -> DataFrame:
    """The table's rows with their `id`, spelled as the links have it."""
    rows = users.table.rows.where("problem IS NULL")
    rows = rows.withColumn("id", F.expr(values.identifier(users.table, users.id)))
    return users.respell(rows.where("id IS NOT NULL"), "id")


def with_users(rows: DataFrame, users: DataFrame, columns: Sequence[int]) -> DataFrame:
    """Join these columns of `user_rows` to both ends, as `active_c1`, `churned_c1`, ..."""
    for end in ("active", "churned"):
        cells = "".join(f", c{at} AS {end}_c{at}" for at in columns)
        user = (
            users.selectExpr(f"id AS {end}", f"struct(1 AS one{cells}) AS user")
            .groupBy(end)
            .agg(F.min("user").alias("user"))
            .selectExpr(end, *(f"user.{end}_c{at}" for at in columns))
        )
        rows = rows.join(user, end, "left")
    return rows


def with_degrees(rows: DataFrame, links: DataFrame) -> tuple[DataFrame, list[Candidate]]:
    for end, other, name in (("active", "churned", DEGREES[0]), ("churned", "active", DEGREES[1])):
        rows = rows.join(links.groupBy(end).agg(F.count_distinct(other).alias(name)), end, "left")
    return rows, [Candidate(name, name, "bigint") for name in DEGREES]


def describe_features(rows: DataFrame, candidates: Sequence[Candidate]) -> list[Feature]:
    """Tell numbers from categories by all rows, and find each category's common values. Two passes."""
    tests = (
        f"""struct(
            count_if(NOT {c.is_missing()}) AS present,
            count_if(NOT {c.is_missing()} AND {c.as_number()} IS NULL) AS unreadable,
            count_if(string({c.column}) RLIKE r'{_DATE}') AS dates,
            approx_count_distinct({c.column}) AS kinds,
            min(IF({c.is_missing()}, NULL, {c.as_number()})) AS low,
            max(IF({c.is_missing()}, NULL, {c.as_number()})) AS high)"""
        for c in candidates
    )
    total, *found = rows.selectExpr("count(1)", *tests).collect()[0]
    texts, features = [], []
    for candidate, seen in zip(candidates, found, strict=True):
        name = candidate.name
        feature = Feature(name=name, missing=1 - seen.present / max(total, 1))
        if not seen.present:
            log.warning("%s is no feature: no row has a value. Do the ids match?", name)
        elif seen.dates >= 0.9 * seen.present:
            continue
        elif not seen.unreadable:
            features.append(feature.model_copy(update={"low": seen.low, "high": seen.high}))
        elif seen.kinds > max(MOST_CATEGORIES, seen.present / 2):
            log.warning("%s is no feature: it is text, and nearly every row has its own.", name)
        else:
            if seen.unreadable < seen.present / 10:
                log.warning(
                    "%s is taken as a category, as %d of its values are no numbers. Empty those "
                    "cells to make it a number.", name, seen.unreadable,
                )  # fmt: skip
            features.append(feature)
            texts.append((candidate, feature))
    if texts:
        _find_categories(rows, texts)
    return features


def _find_categories(rows: DataFrame, texts: Sequence[tuple[Candidate, Feature]]) -> None:
    common = (
        rows.selectExpr(f"posexplode(array({', '.join(c.as_text() for c, _ in texts)}))")
        .where(f"NOT {values.one_of('col', NO_VALUE)}")
        .groupBy("pos", "col")
        .count()
        .selectExpr(
            "*",
            "row_number() OVER (PARTITION BY pos ORDER BY count DESC, col) AS place",
            "count / sum(count) OVER (PARTITION BY pos) AS share",
        )
        .where(f"place <= {MOST_CATEGORIES}")
    )
    found = sorted(common.collect())
    for at, (_, feature) in enumerate(texts):
        feature.categories = [row.col for row in found if row.pos == at]
        feature.rare = max(0.0, round(1 - sum(row.share for row in found if row.pos == at), 6))


def stand_ins(
    features: Sequence[Feature], candidates: Sequence[Candidate], importance: Mapping[str, float]
) -> list[Candidate]:
    """Empty columns for the features that the input lacks, if the model can do without them."""
    present = {plain_name(candidate.name) for candidate in candidates}
    lacking = [feature for feature in features if plain_name(feature.name) not in present]
    weight = sum(importance[feature.name] for feature in lacking)
    if weight > MINOR or not all(feature.knows_gaps for feature in lacking):
        return []
    return [Candidate(feature.name, "string(NULL)", "string") for feature in lacking]


def candidates_for(features: Sequence[Feature], candidates: Sequence[Candidate]) -> list[Candidate]:
    """Each feature's column."""
    known = {plain_name(candidate.name): candidate for candidate in reversed(candidates)}
    if missing := [f.name for f in features if plain_name(f.name) not in known]:
        raise InputError(
            f"The model needs {', '.join(missing)}, which the input lacks. Add the columns, give "
            "--users for those of a user, or train a model without them (--drop)."
        )
    return [known[plain_name(feature.name)] for feature in features]


def feature_columns(features: Sequence[Feature], candidates: Sequence[Candidate]) -> list[str]:
    """SQL for `f0`, `f1`, ... in the order of `features`."""
    pairs = zip(features, candidates_for(features, candidates), strict=True)
    return [
        f"{c.as_number() if f.categories is None else c.as_text()} AS f{at}"
        for at, (f, c) in enumerate(pairs)
    ]
