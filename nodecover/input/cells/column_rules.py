"""Find the vocabulary's rule for a column, and apply it to the column's cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.cells import meanings, numbers, times
from nodecover.input.cells.meanings import COUNTS, ColumnType, Entry, InputKind
from nodecover.input.cells.words import FALSE, NO_VALUE, TRUE
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name

# What a rule may say of a cell, besides COUNTS and a reason. An UNKNOWN word is in doubt only if
# another word in its column acts, since that shows the column to be a status.
IN_DOUBT, UNKNOWN = "?", "="
A_TIME = "(a time)"

_YES = (*TRUE, "x", "on", "granted", "given", "subscribed", "opted_in", "opt_in", "allowed")
_NO = (*FALSE, "off", "denied", "revoked", "withdrawn", "unsubscribed", "opted_out", "opt_out")
# What databases write for "never" in a column of times.
_FAR_FUTURE = r"^(9999-.*|99991231|inf(inity)?|253402\d{6,}|9{10,}|(4102444800|2147483647)(000)?)$"
_FAR_PAST = r"^(0|(0000-00-00|0001-01-01|1900-01-01|1970-01-01).*|-infinity)$"


@dataclass(frozen=True)
class ColumnRule:
    position: int  # of the column
    type: ColumnType
    reason: str = ""  # of a flag or a time
    words: Mapping[str, str] = field(default_factory=dict)  # the reason for each plain word
    doubtful_words: str = ""
    now: int = 0  # in seconds since 1970

    def reasons(self, column: pa.Array) -> pa.Array:
        """Return for each cell COUNTS, IN_DOUBT, UNKNOWN or the reason to set its row aside."""
        encoded = arrow.to_text(column).fill_null("").dictionary_encode()
        if self.reason:
            return self._of_flags(encoded.dictionary).take(encoded.indices)
        if self.type is ColumnType.DOUBTFUL:
            return pa.repeat(IN_DOUBT, len(column))
        reasons = [self._of_word(text[:100]) for text in encoded.dictionary.to_pylist()]
        return pa.array(reasons, pa.string()).take(encoded.indices)

    def _of_word(self, text: str) -> str:
        word = plain_name(text)
        if word in self.words:
            return self.words[word]
        if text.strip().lower() in NO_VALUE or self.type is ColumnType.SERVER:
            return COUNTS
        if self.type is ColumnType.CURRENCY:
            return COUNTS if word.isdecimal() else IN_DOUBT  # a number is a game's coins
        if self.type is ColumnType.REFUNDS:
            return IN_DOUBT if word.strip("0") else COUNTS
        if self.type is ColumnType.STATUS or is_doubtful(text, self.doubtful_words):
            return IN_DOUBT
        if self.type is ColumnType.OPEN_STATUS:
            return IN_DOUBT if word.isdecimal() else UNKNOWN
        return COUNTS

    def _of_flags(self, texts: pa.Array) -> pa.Array:
        words, seconds = numbers.normalize_words(texts), _seconds(texts)
        is_time = arrow.mask(seconds.is_valid())
        is_past = arrow.mask(pc.less_equal(seconds, self.now))
        is_empty = _is_in(words, NO_VALUE) | _is_never(words)
        is_yes, is_no = _is_in(words, _YES), _is_in(words, _NO)
        acts, counts = {
            ColumnType.TRUE: (_is_in(words, (*TRUE, "x")) | is_time, _is_in(words, FALSE) | is_empty),
            ColumnType.FALSE: (is_no | is_empty, is_yes | is_time),
            ColumnType.FILLED: (~(is_no | is_empty), is_no | is_empty),
            ColumnType.PAST: (is_past, is_time | is_empty),
            ColumnType.FUTURE: ((is_time & ~is_past) | arrow.matches(words, _FAR_FUTURE), is_past | is_empty),
        }[self.type]  # fmt: skip
        return pc.if_else(acts, self.reason, pc.if_else(counts, COUNTS, IN_DOUBT))


def find_entry(name: str, inputs: InputKind) -> Entry | None:
    """Return the vocabulary's entry for a column. A field such as `after.status` goes by its end."""
    name = name.rpartition(".")[2]
    for entry in meanings.COLUMNS:
        if entry.inputs & inputs and any(_is_named(name, each) for each in entry.names.split()):
            return entry
    return None


def _is_named(name: str, listed: str) -> bool:
    if listed.startswith("__"):  # Debezium's `__deleted` is not `deleted`
        return name.lower() == listed
    return plain_name(name) == plain_name(listed)


def words_in(text: str) -> list[str]:
    """Split `userBlocked`, `VACBanned` or `user_blocked` into lower-case words."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text)]


def is_doubtful(text: str, doubtful_words: str) -> bool:
    """Return whether a name or a value has one of these words, or a doubtful pair of words."""
    if not doubtful_words:
        return False
    words = set(words_in(text))

    def has(group: str) -> bool:
        return not words.isdisjoint(group.split())

    is_alone = len(words - set(meanings.FILLERS.split())) == 1 and has(meanings.DOUBTFUL_ALONE)
    is_pair = any(has(first) and has(second) for first, second in meanings.DOUBTFUL_PAIRS)
    return has(doubtful_words) or is_alone or is_pair


def with_times_as_one(column: pa.Array) -> pa.Array:
    """Return the cells as text, with A_TIME in the place of every time."""
    encoded = arrow.to_text(column).fill_null("").dictionary_encode()
    is_time = _seconds(encoded.dictionary).is_valid()
    return pc.if_else(is_time, A_TIME, encoded.dictionary).take(encoded.indices)


def are_few_words(values: Sequence[str]) -> bool:
    """Return whether these are flags, times or a few words, unlike addresses or scores."""
    distinct = set(values) - {A_TIME}
    return len(distinct) <= 12 and all(re.fullmatch(r"[\w :.+-]{0,40}", text) for text in distinct)


def _seconds(texts: pa.Array) -> pa.Array:
    """Return the times, or NULL for "never". Whether the day or the month is first matters little."""
    seconds = pc.coalesce(times.parse_times(True, texts), times.parse_times(False, texts))
    return arrow.null_where(seconds, _is_never(numbers.normalize_words(texts)))


def _is_never(words: pa.Array) -> arrow.Mask:
    return arrow.matches(words, _FAR_PAST) | arrow.matches(words, _FAR_FUTURE)


def _is_in(words: pa.Array, choices: Sequence[str]) -> arrow.Mask:
    return arrow.mask(pc.is_in(words, pa.array(choices)))
