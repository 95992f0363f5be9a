"""Cells as verdicts: the reason to set a row aside, by a filter or by a column that `meanings` knows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.cells import meanings, numbers, times
from nodecover.input.cells.meanings import OLD, UNCLEAR, Form, Sign
from nodecover.input.cells.words import FALSE, NO_VALUE, TRUE
from nodecover.input.tables import arrow

_YES = "x|on|granted|given|subscribed|opt(ed)?.in|allow(ed)?"
_NO = "off|denied|revoked|withdrawn|unsubscribed|opt(ed)?.out|deny"
_FOR_EVER = r"9999-.*|99991231|inf(inity)?|253402\d{6,}|9{10,}|(4102444800|2147483647)(000)?"
_NO_TIMES = f"0|0000-00-00.*|0001-01-01.*|1970-01-01.*|1900-01-01.*|-infinity|{_FOR_EVER}"


class Filter(NamedTuple):
    """One condition of `--where`."""

    at: int
    keeps: bool
    values: tuple[str, ...]

    def names(self, column: pa.Array) -> arrow.Mask:
        """A value matches in any letter case, and as any spelling of the same truth value."""
        wanted = set(self.values)
        for words, digit, word in ((TRUE, "1", "true"), (FALSE, "0", "false")):
            wanted |= {*words} if wanted & {*words[2:]} else {word} if digit in wanted else set()
        wanted |= {"null", "\\n"} if "" in wanted else set()
        return arrow.mask(pc.is_in(numbers.said(column), pa.array([*wanted])))


class Telling(NamedTuple):
    at: int
    sign: Sign


class Judge(NamedTuple):
    """What a task needs of a sieve."""

    uses: Sequence[int]
    filters: Sequence[Filter]
    telling: Sequence[Telling]
    dropped: str
    holding: Sequence[str]  # the reasons that no filter takes away
    now: int

    def verdicts(self, *cells: pa.Array) -> pa.Array:
        columns = dict(zip(self.uses, cells, strict=True))
        found = [self._reasons(at, sign, columns) for at, sign in self.telling]
        found = [arrow.without(it, arrow.mask(pc.equal(it, UNCLEAR))) for it in found]
        holding = pa.array([OLD, *self.holding])
        first = [arrow.without(it, ~arrow.mask(pc.is_in(it, holding))) for it in found]
        return pc.coalesce(*first, pc.if_else(self._kept(columns), None, self.dropped), *found)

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

    def _kept(self, columns: dict[int, pa.Array]) -> arrow.Mask:
        kept = np.ones(len(columns[self.uses[0]]), np.bool_)
        for each in self.filters:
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
        for each in (each for each in self.filters if each.at == at and not sign.fix):
            is_named, is_unclear = each.names(columns[at]), arrow.mask(pc.equal(reasons, UNCLEAR))
            reasons = arrow.without(reasons, is_named & each.keeps | is_unclear)
            # What sounds like a block, and is said not to count as an act, is one.
            is_block = arrow.matching(numbers.said(columns[at]), "block|unfriend")
            is_block &= is_unclear & (is_named != each.keeps)
            reasons = pc.if_else(is_block, meanings.ENDING_EVENTS[0], reasons)
        return reasons


def _of_words(sign: Sign, text: str) -> str | None:
    assert not isinstance(sign.meaning, str)
    words = " ".join(
        re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:100]))
    ).lower()
    found = (reason for pattern, reason in sign.meaning.items() if re.fullmatch(pattern, words))
    return None if words in NO_VALUE else next(found, UNCLEAR)


def _of_flags(sign: Sign, texts: pa.Array, now: int) -> pa.Array:
    said = numbers.said(texts)

    def saying(words: Sequence[str], pattern: str) -> arrow.Mask:
        return arrow.mask(pc.is_in(said, pa.array(words))) | arrow.matching(said, f"^({pattern})$")

    is_empty, is_true, is_false = saying(NO_VALUE, _NO_TIMES), saying(TRUE, "x"), saying(FALSE, "")
    is_yes, is_no = saying(TRUE, _YES), saying(FALSE, _NO)
    seconds = pc.coalesce(*(times.seconds(day_first, texts) for day_first in (True, False)))
    is_time = np.array(seconds.is_valid()) & ~is_empty
    is_past = is_time & arrow.mask(pc.less_equal(seconds, now))
    is_out, is_in = {
        Form.YES: (is_true | is_time, is_false | is_empty),
        Form.NO: (is_no | is_empty, is_yes | is_time),
        Form.FILLED: (~(is_empty | is_no), is_empty | is_no),
        Form.PAST: (is_past, is_time | is_empty),
        Form.FUTURE: (
            is_time & ~is_past | arrow.matching(said, f"^({_FOR_EVER})$"),
            is_past | is_empty,
        ),
    }[sign.form]
    return pc.if_else(is_out, sign.meaning, pc.if_else(is_in, None, UNCLEAR))
