"""Which rows of a table count: by `--where`, and by the columns that `cells/meanings.py` knows.

Each row gets a `verdict`, which is NULL or the reason to set it aside. Each telling column also gives
a cell that starts with `+`, `-` or `?`, for a value that keeps its row, sets it aside or is not known.
Their least and greatest, taken in a pass that is made anyway, show whether anything is in doubt.
"""

import datetime as dt
import re
import shlex
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import flag
from nodecover.errors import InputError
from nodecover.input.cells import meanings, numbers, times
from nodecover.input.cells.meanings import (
    OLD,
    REFUNDED,
    SIGNS,
    UNCLEAR,
    Doubt,
    Form,
    InputKind,
    Sign,
)
from nodecover.input.cells.words import FALSE, NO_VALUE, TRUE
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Cell, Table
from nodecover.session.rows import Rows

_YES = (
    *TRUE,
    "x",
    "on",
    "granted",
    "given",
    "subscribed",
    "opted in",
    "opt in",
    "allow",
    "allowed",
)
_NO = (
    *FALSE,
    "off",
    "denied",
    "revoked",
    "withdrawn",
    "unsubscribed",
    "opted out",
    "opt out",
    "deny",
)
_NO_TIMES = r"0|0000-00-00.*|0001-01-01.*|1970-01-01.*|1900-01-01.*|9999-.*|-?infinity"


class Filter(NamedTuple):
    """One condition of `--where`."""

    at: int
    keeps: bool
    values: tuple[str, ...]

    def names(self, column: pa.Array) -> arrow.Mask:
        """A value matches in any letter case, and as any spelling of the same truth value."""
        alike = (
            words
            for words in (TRUE, FALSE)
            if column.type == pa.bool_() or {*words[2:]} & {*self.values}
        )
        wanted = [
            *self.values,
            *(word for words in alike if {*words} & {*self.values} for word in words),
        ]
        return arrow.mask(pc.is_in(numbers.said(column), pa.array(wanted)))


class Telling(NamedTuple):
    at: int
    sign: Sign


@dataclass(frozen=True)
class Sieve:
    table: Table
    option: str | None  # the one that filters this table, if any does
    filters: Sequence[Filter]
    telling: Sequence[Telling]
    more: dict[str, Cell] = field(
        default_factory=dict
    )  # by which rows replace or repeat each other

    @property
    def cells(self) -> dict[str, Cell]:
        uses = tuple(sorted({each.at for each in self.filters} | {at for at, _ in self.telling}))
        if not uses:
            return self.more
        now = int(dt.datetime.now(dt.UTC).timestamp())
        judge = _Judge(uses, self.filters, self.telling, flag(self.option or "where"), now)
        told = {
            f"told{i}": Cell(uses, pa.string(), partial(judge.told, i))
            for i in range(len(self.telling))
        }
        return {"verdict": Cell(uses, pa.string(), judge.verdicts), **told, **self.more}

    @property
    def totals(self) -> dict[str, str]:
        """The aggregates that `check` takes."""
        return {
            f"{name}{i}": sql.format(f"IF(problem IS NULL, told{i}, NULL)")
            for i in range(len(self.telling))
            for name, sql in (
                ("least", "min({})"),
                ("most", "max({})"),
                ("out", "count_if({} LIKE '-%')"),
            )
        }

    def check(self, rows: Rows, totals: Iterable[Any]) -> None:
        """Stop at a column whose meaning is in doubt. `totals` may be of several groups of the rows."""
        for i, (at, sign) in enumerate(self.telling):
            ends = {getattr(it, f"{end}{i}") for it in totals for end in ("least", "most")} - {None}
            is_telling = any(getattr(it, f"out{i}") for it in totals)
            stops = {
                Doubt.ALWAYS: True,
                Doubt.IF_VARIED: len(ends) > 1,
                Doubt.IF_TELLING: is_telling,
            }
            if max(ends, default="+")[0] == UNCLEAR and stops.get(sign.doubt):
                found = rows.where(f"problem IS NULL AND told{i} IS NOT NULL").distinct(
                    f"told{i} AS told"
                )
                raise self._doubt(at, sign, [row.told for row in found.first(41, "told DESC")])

    def _doubt(self, at: int, sign: Sign, told: list[str]) -> InputError:
        name, unknown = self.table.label(at), [each[1:] for each in told if each[0] == UNCLEAR]
        shown = ", ".join(repr(each[1:]) for each in told[:12]) + " and others" * (len(told) > 12)
        option, counted = flag(self.option or ""), [each[1:] for each in told if each[0] != "-"]
        keep, drop, everything = (
            f"{option} {shlex.quote(name + how + ','.join(values))}"
            for how, values in (("=", unknown[:1]), ("!=", unknown[:1]), ("=", [*counted, ""]))
        )
        fix = f"Name the rows that count, as in {keep}, or those that do not, as in {drop}."
        fix += f" If the column says nothing of that, give {everything}" * (len(told) <= 12)
        if sign.names == meanings.CURRENCY:
            fix = f"Convert the amounts to one currency and leave that column out, or take one with {keep}."
        if self.option is None:
            fix = "Give only the rows that count, and leave that column out."
        return InputError(
            f"{self.table.name} has the column {name}, with {shown}, and it is not clear which of "
            f"its rows count. {fix}",
            reason=f"The meaning of the column {name} is not clear",
        )

    def current(self, rows: Rows, *keys: str) -> Rows:
        """With a verdict on rows that a change feed has replaced, and on events that came twice."""
        if "version" in self.more:
            # A commit that deletes a row and inserts it again leaves it there.
            order = f"coalesce(version, 0) * 2 + IF(verdict IN ('{OLD}', '{meanings.FEED_DELETES}'), 0, 1)"
            is_old = f"version < max(version) OVER (PARTITION BY {', '.join(keys)})"
            rows = rows.having(version=order).having(verdict=f"IF({is_old}, '{OLD}', verdict)")
        if "order_id" in self.more:
            is_refunded = f"bool_or(verdict = '{REFUNDED}') OVER (PARTITION BY order_id, {keys[0]})"
            refund = f"IF(order_id IS NOT NULL AND {is_refunded}, '{REFUNDED}', NULL)"
            rows = rows.having(verdict=f"coalesce(verdict, {refund})")
        for key in [name for name in ("event", "order_id", "row_id") if name in self.more][:1]:
            alike = [key, *keys, *{"value"} & {*rows.columns}, *["second"] * (key == "row_id")]
            place = f"row_number() OVER (PARTITION BY verdict, {', '.join(alike)} ORDER BY second)"
            twice = f"IF({key} IS NOT NULL AND {place} > 1, '{meanings.TWICE}', NULL)"
            rows = rows.having(verdict=f"coalesce(verdict, {twice})")
        return rows


def sieve_for(
    table: Table, inputs: InputKind, taken: Collection[int | None], option: str | None = None,
    conditions: Sequence[str] = (), amount: int | None = None,
) -> Sieve:  # fmt: skip
    """`taken` are the columns that have another role, and `amount` is one of money."""
    filters = [_filter(table, option or "", condition) for condition in conditions]
    names = {at: plain_name(name) for at, name in enumerate(table.names) if at not in taken}
    names = {at: name for at, name in names.items() if not pa.types.is_nested(table.types[at])}
    signs = [sign for sign in SIGNS if sign.inputs & inputs]
    if amount is not None and not re.search("usd|eur|gbp|dollar", plain_name(table.names[amount])):
        signs.append(Sign(inputs, meanings.CURRENCY, Form.WORDS, {}, Doubt.IF_VARIED))
    telling = [
        Telling(at, s)
        for s in signs
        for at, name in names.items()
        if re.fullmatch(s.names, name) or re.fullmatch(s.names, table.names[at].lower())
    ]

    def first_named(patterns: Sequence[str]) -> int | None:
        found = (at for it in patterns for at, name in names.items() if re.fullmatch(it, name))
        return next(found, None)

    more = {}
    is_feed = any(meanings.FEED_DELETES in _reasons(sign) for _, sign in telling)
    if is_feed and (at := first_named(meanings.VERSION)) is not None:
        more["version"] = Cell((at,), pa.float64(), _in_order)
    if inputs & (InputKind.EVENTS | InputKind.VISITS):
        keys = {"event": first_named(meanings.EVENT_ID), "row_id": first_named(meanings.ROW_ID)}
        if amount is not None and first_named(meanings.ORDER_LINE) is None:
            keys["order_id"] = first_named(meanings.ORDER_ID)
        more |= {k: Cell((at,), pa.string(), _key) for k, at in keys.items() if at is not None}
    return Sieve(table, option, filters, telling, more)


def among(column: str, reasons: Iterable[str]) -> str:
    """SQL for whether a verdict is one of these. It is never NULL."""
    return f"coalesce({column}, '') IN ({', '.join(map(repr, reasons))})"


def _key(column: pa.Array) -> pa.Array:
    return arrow.without_gaps(arrow.texts(column))


def _reasons(sign: Sign) -> Collection[str | None]:
    return [sign.meaning] if isinstance(sign.meaning, str) else sign.meaning.values()


def _in_order(column: pa.Array) -> pa.Array:
    """A feed's versions or times, as numbers."""
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.int64()).cast(pa.float64(), safe=False)
    return pc.coalesce(
        numbers.amounts("point", column), times.seconds(None, column).cast(pa.float64())
    )


def _filter(table: Table, option: str, condition: str) -> Filter:
    name, _, values = condition.partition("=")
    at = table.find(option, name.removesuffix("!").strip())
    if at is None:
        raise InputError(f"{flag(option)} {condition} should name a column. {table.columns()}")
    return Filter(at, not name.endswith("!"), tuple(v.strip().lower() for v in values.split(",")))


class _Judge(NamedTuple):
    """What a task needs of a sieve."""

    uses: Sequence[int]
    filters: Sequence[Filter]
    telling: Sequence[Telling]
    dropped: str
    now: int

    def verdicts(self, *cells: pa.Array) -> pa.Array:
        """A row that a filter drops for the very word that ends a friendship still ends it."""
        columns = dict(zip(self.uses, cells, strict=True))
        ends = pa.array([*meanings.ENDED, *meanings.ENDING_EVENTS, *meanings.BARRING_EVENTS])
        old, others = [], []
        for at, sign in self.telling:
            reasons = self._reasons(at, sign, columns)
            reasons = arrow.without(reasons, arrow.mask(pc.equal(reasons, UNCLEAR)))
            is_first = arrow.mask(pc.is_in(reasons, ends)) & self._kept(columns, besides=at)
            old.append(arrow.without(reasons, ~(is_first | arrow.mask(pc.equal(reasons, OLD)))))
            others.append(reasons)
        return pc.coalesce(*old, pc.if_else(self._kept(columns), None, self.dropped), *others)

    def told(self, place: int, *cells: pa.Array) -> pa.Array:
        columns, (at, sign) = dict(zip(self.uses, cells, strict=True)), self.telling[place]
        reasons, texts = self._reasons(at, sign, columns), numbers.said(columns[at])
        is_unclear = arrow.mask(pc.equal(reasons, UNCLEAR))
        marks = np.where(is_unclear, UNCLEAR, np.where(reasons.is_null(), "+", "-"))
        shown = pc.if_else(
            is_unclear | (sign.form is Form.WORDS), pc.utf8_slice_codeunits(texts, 0, 60), ""
        )
        is_blank = arrow.mask(pc.equal(texts, "")) & (sign.form is Form.WORDS)
        told = pc.binary_join_element_wise(pa.array(marks, pa.string()), shown, "")
        return arrow.without(told, is_blank | ~self._kept(columns))

    def _kept(self, columns: dict[int, pa.Array], besides: int | None = None) -> arrow.Mask:
        kept = np.ones(len(columns[self.uses[0]]), np.bool_)
        for each in self.filters:
            if each.at != besides:
                kept &= each.names(columns[each.at]) == each.keeps
        return kept

    def _reasons(self, at: int, sign: Sign, columns: dict[int, pa.Array]) -> pa.Array:
        """A filter on the column settles it: a value that it names counts, and none is in doubt."""
        found = arrow.texts(columns[at]).fill_null("").dictionary_encode()
        if isinstance(sign.meaning, str):
            reasons = _of_flags(sign, found.dictionary, self.now)
        else:
            reasons = pa.array(
                [_of_words(sign, text) for text in found.dictionary.to_pylist()], pa.string()
            )
        reasons = reasons.take(found.indices)
        for each in (
            each for each in self.filters if each.at == at and sign.names != meanings.CURRENCY
        ):
            is_named = each.names(columns[at]) & each.keeps
            reasons = arrow.without(reasons, is_named | arrow.mask(pc.equal(reasons, UNCLEAR)))
        return reasons


def _of_words(sign: Sign, text: str) -> str | None:
    assert not isinstance(sign.meaning, str)
    words = " ".join(
        re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:100]))
    ).lower()
    found = (reason for pattern, reason in sign.meaning.items() if re.fullmatch(pattern, words))
    return None if words in NO_VALUE else next(found, UNCLEAR)


def _of_flags(sign: Sign, texts: pa.Array, now: int) -> pa.Array:
    said = pc.replace_substring(numbers.said(texts), "_", " ")
    is_empty = arrow.mask(pc.is_in(said, pa.array(NO_VALUE))) | arrow.matching(
        said, f"^({_NO_TIMES})$"
    )
    is_no, is_yes = (arrow.mask(pc.is_in(said, pa.array(words))) for words in (_NO, _YES))
    seconds = pc.coalesce(*(times.seconds(day_first, texts) for day_first in (True, False)))
    is_time, is_past = (
        np.array(seconds.is_valid()) & ~is_empty,
        arrow.mask(pc.less_equal(seconds, now)),
    )
    is_plain = arrow.mask(pc.is_in(said, pa.array((*TRUE, *FALSE, "x"))))
    is_out, is_clear = {
        Form.YES: ((is_yes & is_plain) | is_time, is_plain | is_time | is_empty),
        Form.NO: (is_no | is_empty, is_yes | is_no | is_time | is_empty),
        Form.FILLED: (~(is_empty | is_no), np.True_),
        Form.PAST: (is_time & is_past, is_time | is_empty),
        Form.FUTURE: (
            (is_time & ~is_past) | arrow.matching(said, "^(9999-|infinity)"),
            is_time | is_empty,
        ),
    }[sign.form]
    return pc.if_else(
        is_clear | np.zeros(len(said), np.bool_), pc.if_else(is_out, sign.meaning, None), UNCLEAR
    )
