"""The features of a link are the row's own columns, both users' columns, and their degrees.

Every feature is a number or a category. A category becomes one indicator per common value; a value
that is rare, new or missing sets none.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells import numbers, words
from nodecover.input.tables import arrow
from nodecover.input.tables.names import is_index, plain_name
from nodecover.input.tables.table import CellParser, Table
from nodecover.input.users import UsersTable
from nodecover.model.history.link_features import FEATURES
from nodecover.session.rows import Rows

MAX_CATEGORIES = 50
MAX_ABSENT_IMPORTANCE = 0.25  # the share of a model's importance that an input may lack
DEGREES = ("active_degree", "churned_degree")
_INFINITE = tuple(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞"))
_NO_NUMBER = (*_INFINITE, "-", "?", ".", "#div/0!", "#value!", "#num!", "#ref!")
_ID_NAME = r"(?i:(^|[\W_])(id|uuid|guid))$|[a-z]I[dD]$"


class Feature(BaseModel):
    """A column as training saw it. Older models lack all but the name and the categories."""

    name: str
    categories: list[str] | None = None  # None for a number
    rare: float | None = None  # the share of its values that are in none of the categories
    missing: float | None = None  # the share of rows without a value
    low: float | None = None
    high: float | None = None

    @property
    def handles_missing(self) -> bool:
        """Return whether training saw enough missing values for the model to handle them."""
        return (self.missing or 0) >= 0.01

    @property
    def width(self) -> int:
        return 1 if self.categories is None else len(self.categories)


@dataclass(frozen=True)
class Candidate:
    """A column that could be a feature, as SQL over the cells of `feature_cells`."""

    name: str
    number: str
    text: str | None = None  # None for a column of a number type

    def as_text(self) -> str:
        return self.text or f"CAST({self.number} AS STRING)"

    def is_missing(self) -> str:
        if self.text is None:
            return f"(NOT coalesce(abs({self.number}) < 1e308, false))"
        return f"coalesce(lower(trim({self.text})) IN {_NO_NUMBER}, true)"


def learnable(table: Table) -> list[int]:
    """Return the named columns of simple types, apart from ids and row numbers."""
    return [
        at
        for at, name in enumerate(table.names)
        if _is_simple(table.types[at])
        and not (is_index(name) or re.search(_ID_NAME, name) or plain_name(name) in words.ID)
    ]


def columns_for(features: Sequence[Feature], table: Table) -> list[int]:
    """Return the columns of the links or the users that hold a model's features."""
    wanted = {plain_name(feature.name) for feature in features}
    return [
        at
        for at, name in enumerate(table.names)
        if _is_simple(table.types[at])
        and any(plain_name(end + name) in wanted for end in ("", "active", "churned"))
    ]


def _is_simple(kind: pa.DataType) -> bool:
    return arrow.is_number(kind) or kind in (pa.string(), pa.bool_())


def feature_cells(
    table: Table, columns: Collection[int], options: Reading
) -> dict[str, CellParser]:
    """Read each column as a number (n0, n1, ...) and, unless that is its type, as text (t0, ...)."""
    cells = {}
    for at, amount in numbers.amount_parsers(table, columns, options).items():
        cells[f"n{at}"] = amount
        if not arrow.is_number(table.types[at]):
            cells[f"n{at}"] = CellParser((at,), pa.float64(), partial(_number, amount.parse))
            cells[f"t{at}"] = CellParser((at,), pa.string(), _text)
    return cells


def _number(amounts: Callable[[pa.Array], pa.Array], column: pa.Array) -> pa.Array:
    return pc.coalesce(amounts(column), numbers.parse_booleans(column).cast(pa.float64()))


def _text(column: pa.Array) -> pa.Array:
    """Return the values as text, such that `True` in a CSV equals true in Parquet."""
    lowered = numbers.normalize_words(column)
    texts = pc.if_else(
        pc.is_in(lowered, pa.array(["true", "false"])), lowered, arrow.to_text(column)
    )
    return pc.if_else(pc.is_in(lowered, pa.array(words.NO_VALUE)), None, texts)


def candidates_of(
    table: Table, columns: Collection[int], prefixes: Sequence[str] = ("",)
) -> list[Candidate]:
    return [
        Candidate(
            prefix + table.names[at],
            f"{prefix}n{at}",
            None if arrow.is_number(table.types[at]) else f"{prefix}t{at}",
        )
        for prefix in prefixes
        for at in columns
    ]


def user_columns(users: UsersTable, columns: Sequence[int], options: Reading) -> list[int]:
    """Leave out the id, and the status and last-seen time, which show who came back."""
    table = users.table
    names = {*words.STATUS[:-1], *words.LAST_SEEN}
    given = (
        table.find(name, getattr(options, name)) for name in ("status_column", "last_seen_column")
    )
    excluded = [users.id, *given]
    return [at for at in columns if at not in excluded and plain_name(table.names[at]) not in names]


def with_users(rows: Rows, users: Rows) -> Rows:
    """Join the cells of `users` to both ends, as `active_n1`, `churned_n1`, ..."""
    if not (cells := [name for name in users.columns if name != "id"]):
        return rows
    number = f"row_number() OVER (PARTITION BY id ORDER BY {', '.join(cells)})"
    unique = users.with_columns(duplicate=number).where("duplicate = 1")
    for end in ("active", "churned"):
        prefixed = unique.select(f"id AS {end}", *(f"{cell} AS {end}_{cell}" for cell in cells))
        rows = rows.join(prefixed, end, "left")
    return rows


def with_degrees(rows: Rows, links: Rows) -> tuple[Rows, list[Candidate]]:
    for end, other, name in (("active", "churned", DEGREES[0]), ("churned", "active", DEGREES[1])):
        degrees = links.grouped(end, **{name: f"CAST(count(DISTINCT {other}) AS DOUBLE)"})
        rows = rows.join(degrees, end, "left")
    return rows, [Candidate(name, name) for name in DEGREES]


def placeholders(
    features: Sequence[Feature], candidates: Sequence[Candidate], importance: Mapping[str, float]
) -> list[Candidate]:
    """Return empty columns for the features that the input lacks, if the model can do without them."""
    present = {plain_name(candidate.name) for candidate in candidates}
    lacking = [feature for feature in features if plain_name(feature.name) not in present]
    weight = sum(importance[feature.name] for feature in lacking)
    if weight > MAX_ABSENT_IMPORTANCE or not all(feature.handles_missing for feature in lacking):
        return []
    return [Candidate(feature.name, "CAST(NULL AS DOUBLE)") for feature in lacking]


def candidates_for(features: Sequence[Feature], candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return each feature's column, or refuse an input that lacks one."""
    known = {plain_name(candidate.name): candidate for candidate in reversed(candidates)}
    if missing := [f.name for f in features if plain_name(f.name) not in known]:
        if log_features := [name for name in missing if name in FEATURES]:
            raise InputError(
                f"The model needs features of an activity log, such as {log_features[0]}. Give the log "
                "with --churn-days, as the links or as --activity."
            )
        raise InputError(
            f"The model needs {', '.join(missing)}, which the input lacks. Add the columns, give "
            "--users for those of a user, or train a model without them (--drop)."
        )
    return [known[plain_name(feature.name)] for feature in features]


def feature_columns(features: Sequence[Feature], candidates: Sequence[Candidate]) -> list[str]:
    """Return SQL for `f0`, `f1`, ... in the order of `features`."""
    pairs = zip(features, candidates_for(features, candidates), strict=True)
    return [
        f"{c.number if f.categories is None else c.as_text()} AS f{at}"
        for at, (f, c) in enumerate(pairs)
    ]
