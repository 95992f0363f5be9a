"""Decide which rows of a table count: by --where, by --event and by the vocabulary.

Each row gets a `filter_reason`, which is NULL or the reason to set the row aside. Each column with a rule
also gives a label: a digit for what the rule says of the cell, and then the cell's text. The least and
the greatest label are taken in a pass that is made anyway, and show whether anything is in doubt.
"""

import datetime as dt
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading, flag
from nodecover.input.cells import column_rules, meanings, numbers
from nodecover.input.cells.column_rules import IN_DOUBT, UNKNOWN, ColumnRule, find_entry, words_in
from nodecover.input.cells.meanings import COUNTS, FEED_DELETE, OLD, ColumnType, Entry, InputKind
from nodecover.input.filters import Filter, parse_filter
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import CellParser, Table

# The first character of a label.
SET_ASIDE, COUNTED, NOT_KNOWN, DOUBTED = "0123"
KINDS = (ColumnType.KIND, ColumnType.LIKE_KIND)


@dataclass(frozen=True)
class RowFilter:
    """It holds no table, since it travels to Spark's tasks."""

    option: str | None  # the option that filters this table, if any does
    filters: Sequence[Filter]
    rules: Sequence[ColumnRule]
    inputs: InputKind

    @property
    def cells(self) -> dict[str, CellParser]:
        """Return the cells `filter_reason`, `label0`, `label1` and so on, or none if every row counts."""
        if not (self.filters or self.rules):
            return {}
        cells = {"filter_reason": self._parser(self._filter_reasons, self.rules)}
        for number, rule in enumerate(self.rules):
            cells[f"label{number}"] = self._parser(partial(self._labels, rule), [rule])
        return cells

    def _parser(self, parse: Callable[..., pa.Array], rules: Sequence[ColumnRule]) -> CellParser:
        """Return a parser on the columns of the filters, followed by those of these rules."""
        classes = [each.cell_class or "" for each in self.filters]
        classes += [f"c{rule.position}" for rule in rules]
        uses = (*(each.position for each in self.filters), *(rule.position for rule in rules))
        return CellParser(uses, pa.string(), parse, classes=tuple(classes) if all(classes) else ())

    def matter_at_any_time(self, rule: ColumnRule, column: pa.Array) -> pa.Array:
        """Return the cells that may end a pair, bar a user, lift either, or raise a question."""
        lasting = pa.concat_arrays([self._protected, pa.array(meanings.BARRING_STATUSES)])
        is_in_doubt = pc.equal(self._reasons(rule, column), IN_DOUBT)
        return column.filter(pc.or_(pc.is_in(rule.reasons(column), lasting), is_in_doubt))

    @property
    def aggregates(self) -> dict[str, str]:
        """Return the SQL for each rule's `min_label0` and `max_label0`, over the unbroken rows."""
        return {
            f"{function}_label{number}": f"{function}(IF(problem IS NULL, label{number}, NULL))"
            for number in range(len(self.rules))
            for function in ("min", "max")
        }

    @property
    def is_change_feed(self) -> bool:
        return any(FEED_DELETE in (rule.reason, *rule.words.values()) for rule in self.rules)

    @property
    def _protected(self) -> pa.Array:
        """Return the reasons that no filter takes away."""
        if InputKind.USERS in self.inputs:
            return pa.array([FEED_DELETE, *meanings.BARRING_STATUSES])
        endings = (*meanings.ENDING_STATUSES, *meanings.ENDING_EVENTS, meanings.UNBLOCK)
        return pa.array([FEED_DELETE, *endings, *meanings.USER_EVENTS])

    def _filter_reasons(self, *columns: pa.Array) -> pa.Array:
        filtered = columns[: len(self.filters)]
        with_rules = columns[len(self.filters) :]
        passes = self._passes(filtered, len(columns[0]))
        reasons = [self._reasons(*pair) for pair in zip(self.rules, with_rules, strict=True)]
        dropped = pc.if_else(passes, None, flag(self.option or "where"))

        def only(wanted: pa.Array) -> list[pa.Array]:
            return [pc.if_else(pc.is_in(each, wanted), each, None) for each in reasons]

        no_reason = pa.array([COUNTS, IN_DOUBT, UNKNOWN])
        any_reason = [pc.if_else(pc.is_in(each, no_reason), None, each) for each in reasons]
        # The order matters: a ban in an old version is none, and a push to a banned user is no activity.
        replaced = only(pa.array([OLD, FEED_DELETE]))
        passive = only(pa.array(meanings.NOT_ACTIVITY))
        return pc.coalesce(*replaced, *only(self._protected), dropped, *passive, *any_reason)

    def _labels(self, rule: ColumnRule, *columns: pa.Array) -> pa.Array:
        *filtered, column = columns
        reasons = self._reasons(rule, column)
        places = pc.index_in(reasons, pa.array([COUNTS, UNKNOWN, IN_DOUBT])).fill_null(3)
        digits = pa.array([COUNTED, NOT_KNOWN, DOUBTED, SET_ASIDE]).take(places)
        if rule.type is ColumnType.DOUBTFUL:
            texts = column_rules.with_times_as_one(column)
        elif rule.type in KINDS:
            texts = pc.utf8_trim_whitespace(arrow.to_text(column).fill_null(""))
        else:
            texts = numbers.normalize_words(column)
        # Events are grouped by their labels, so text that no message needs is left out.
        if rule.reason:
            texts = pc.if_else(pc.equal(digits, DOUBTED), texts, "")
        elif rule.type is ColumnType.LIKE_KIND:
            texts = pc.if_else(pc.equal(digits, COUNTED), "", texts)
        labels = pc.binary_join_element_wise(digits, pc.utf8_slice_codeunits(texts, 0, 100), "")
        is_irrelevant = ~self._passes(filtered, len(column))
        if not rule.reason and rule.type not in (*KINDS, ColumnType.DOUBTFUL):
            is_irrelevant |= arrow.mask(pc.equal(texts, ""))  # a missing status is no second value
        return arrow.null_where(labels, is_irrelevant)

    def _passes(self, columns: Sequence[pa.Array], length: int) -> arrow.Mask:
        passes = np.ones(length, np.bool_)
        for each, column in zip(self.filters, columns, strict=True):
            passes &= each.passes(column)
        return passes

    def _reasons(self, rule: ColumnRule, column: pa.Array) -> pa.Array:
        """Apply a rule. A value that a filter names counts, and a filter settles its column's doubts."""
        reasons = rule.reasons(column)
        for each in self.filters:
            if each.position != rule.position or rule.type in (
                ColumnType.CURRENCY,
                ColumnType.REFUNDS,
            ):
                continue
            if each.operator == "=":
                reasons = pc.if_else(
                    each.passes(column) & ~arrow.mask(pc.is_in(reasons, self._protected)), COUNTS, reasons
                )  # fmt: skip
            if rule.type not in KINDS or not self.inputs & InputKind.EVENTS:
                reasons = pc.if_else(
                    pc.is_in(reasons, pa.array([IN_DOUBT, UNKNOWN])), COUNTS, reasons
                )
        return reasons


def row_filter_for(
    table: Table, inputs: InputKind, options: Reading, taken: Collection[int | None],
    option: str | None = None,
) -> RowFilter:  # fmt: skip
    """Return the table's row filter. The columns `taken` have another role, such as the ids."""
    conditions: Sequence[str] = []
    if option is not None:
        conditions = options.users_where if option == "users_where" else options.where
    filters = [parse_filter(table, option or "", text, options) for text in conditions]
    ignored = table.named(map(plain_name, options.ignore_column))
    # A column that an option names, such as --segment-column, is what the user says it is.
    explained = table.named(plain_name(name) for name in _named_columns(options))
    explained += [each.position for each in filters]
    rules = []
    for position, name in enumerate(table.names):
        if position in taken or position in ignored or pa.types.is_nested(table.types[position]):
            continue
        entry = (
            find_entry(name, inputs)
            or _owned_flag(name, inputs)
            or _lookalike(table, position, inputs)
        )
        if entry and not (
            position in explained and entry.type in (ColumnType.DOUBTFUL, ColumnType.SERVER)
        ):
            rules.append(_rule(position, entry, inputs, options))
    return RowFilter(option, filters, rules, inputs)


def amounts_in(table: Table, position: int | None) -> InputKind:
    """Return AMOUNTS if there is a column of money, and its name does not say in which currency."""
    if position is None or re.search("usd|eur|gbp|dollar", plain_name(table.names[position])):
        return InputKind(0)
    return InputKind.AMOUNTS


def among(column: str, reasons: Iterable[str]) -> str:
    """Return SQL for whether a column has one of these reasons. It is never NULL."""
    return f"coalesce({column}, '') IN ({', '.join(map(repr, reasons))})"


def _named_columns(options: Reading) -> list[str]:
    return [given for name, given in options if name.endswith("_column") and isinstance(given, str)]


def _owned_flag(name: str, inputs: InputKind) -> Entry | None:
    """Return the entry for a flag whose name starts with its owner, such as `friend_is_banned`."""
    owner, *rest = words_in(name) or [""]
    entry = find_entry("_".join(rest), inputs) if owner in meanings.OWNERS else None
    return entry if entry and entry.reason in meanings.BARRING_STATUSES else None


def _lookalike(table: Table, position: int, inputs: InputKind) -> Entry | None:
    """Return an entry that can only ask, for a column that is not in the vocabulary."""
    words = words_in(table.names[position])
    if not words or not inputs & (InputKind.LINKS | InputKind.EVENTS | InputKind.USERS):
        return None
    ends_as_kind = words[-1] in meanings.LIKE_KIND.split()
    is_receiver_type = words[-1] in ("type", "kind") and words[0] in meanings.RECEIVERS.split()
    if is_receiver_type or column_rules.is_doubtful(table.names[position], _doubtful_words(inputs)):
        # The first cells can already show that it holds more than a few words. It is then not read.
        first_cells = column_rules.with_times_as_one(
            pa.array(table.sample_values(position), pa.string())
        )
        if column_rules.are_few_words(first_cells.to_pylist()):
            return Entry(inputs, "", ColumnType.DOUBTFUL)
    elif ends_as_kind and table.types[position] == pa.string():
        return Entry(inputs, "", ColumnType.LIKE_KIND)
    return None


def _doubtful_words(inputs: InputKind) -> str:
    words = f"{meanings.DOUBTFUL_WORDS} {meanings.DOUBTFUL_CHANNELS}"
    return f"{words} {meanings.DOUBTFUL_IN_VALUES}" if InputKind.VALUES in inputs else words


def _rule(position: int, entry: Entry, inputs: InputKind, options: Reading) -> ColumnRule:
    words = {
        plain_name(word): reason for reason, some in entry.words.items() for word in some.split()
    }
    doubtful_words = _doubtful_words(inputs)
    if entry.type is ColumnType.LIKE_KIND:
        doubtful_words = meanings.DOUBTFUL_WORDS
        lookalikes = " ".join(meanings.EVENT_KINDS.values()).split()
        words = {plain_name(word): IN_DOUBT for word in lookalikes if "_" in word}
    if InputKind.SENDS in inputs:
        doubtful_words = ""  # every row is an invitation, whether by mail or by push
    elif entry.type in KINDS and InputKind.USERS not in inputs:
        for declaration in options.event:
            kind, _, meaning = declaration.rpartition("=")
            words[plain_name(kind)] = meanings.DECLARED[meaning]
    now = int(dt.datetime.now(dt.UTC).timestamp())
    return ColumnRule(position, entry.type, entry.reason, words, doubtful_words, now)
