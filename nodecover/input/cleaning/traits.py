"""What kinds of id a column holds, gathered as bits in a pass that is made anyway."""

from enum import IntFlag

IS_TEXT = "NOT ({0} RLIKE '^-?[0-9]{{1,19}}$' AND string(try_cast({0} AS BIGINT)) <=> {0})"
# What R, MySQL, pandas and others write where a value is missing. Some may also be a user's name.
_NEVER_NAMES = ("NULL", "<NA>", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!")
MISSING_WORDS = ("NA", "null", "NaN", "nan", "None", "N/A", "n/a", "-", *_NEVER_NAMES)
_FIRST_WORD = 9


class Traits(IntFlag):
    INTEGER = 1
    LONG = 2  # an integer that a float would round
    NOTATION = 4  # a number written like 7.0 or 1e+05
    TEXT = 8
    BEYOND_ASCII = 16
    UPPER_FIRST = 32
    LOWER_FIRST = 64
    UPPER_LATER = 128
    LOWER_LATER = 256  # or no letter at all, which is cheaper not to tell apart

    @property
    def words(self) -> list[str]:
        return [word for at, word in enumerate(MISSING_WORDS, _FIRST_WORD) if self >> at & 1]

    @property
    def missing_word(self) -> str | None:
        """A tool has one such word. Among nothing but numbers it is no name."""
        if len(self.words) == 1 and (self.words[0] in _NEVER_NAMES or not self & Traits.TEXT):
            return self.words[0]
        return None

    @property
    def has_text(self) -> bool:
        return bool(self & (Traits.TEXT | Traits.NOTATION) or self.words)

    @property
    def are_short_integers(self) -> bool:
        return int(self) in (0, Traits.INTEGER)

    @property
    def needs_unicode(self) -> bool:
        """Whether ids could be twins in another way than by the case of ASCII letters."""
        return bool(self & Traits.BEYOND_ASCII) or Traits.INTEGER | Traits.NOTATION in self

    @property
    def may_have_twins(self) -> bool:
        """Twins have an upper-case and a lower-case letter in one place. Anna and Bo cannot."""
        first, later = (
            Traits.UPPER_FIRST | Traits.LOWER_FIRST,
            Traits.UPPER_LATER | Traits.LOWER_LATER,
        )
        return self.needs_unicode or first in self or later in self


def traits_of(text: str) -> str:
    """SQL for one id's bits, to be gathered with `bit_or`.

    A comparison tells the first character: `ascii` would copy it twice. A colon follows the digits.
    """
    words = " ".join(
        f"WHEN '{word}' THEN {1 << at}" for at, word in enumerate(MISSING_WORDS, _FIRST_WORD)
    )
    rest = f"substr({text}, 2)"
    return rf"""CASE WHEN {text} IS NULL THEN 0
        WHEN {text} < ':' AND NOT {IS_TEXT.format(text)}
        THEN IF(octet_length({text}) > 15, {Traits.LONG:d}, {Traits.INTEGER:d})
        WHEN (octet_length({text}) < 5 OR startswith({text}, '#')) AND {text} IN {MISSING_WORDS}
        THEN CASE {text} {words} END
        WHEN {text} < ':' AND {text} RLIKE r'^-?\d+(\.0+|(\.\d+)?[eE]\+\d\d)$' THEN {Traits.NOTATION:d}
        WHEN octet_length({text}) > length({text}) THEN {Traits.TEXT | Traits.BEYOND_ASCII:d}
        ELSE {Traits.TEXT:d} + IF({text} >= 'A' AND {text} < '[', {Traits.UPPER_FIRST:d}, 0)
            + IF({text} >= 'a' AND {text} < '{{', {Traits.LOWER_FIRST:d}, 0)
            + CASE WHEN {rest} = lower({rest}) THEN {Traits.LOWER_LATER:d}
                WHEN {rest} = upper({rest}) THEN {Traits.UPPER_LATER:d}
                ELSE {Traits.UPPER_LATER | Traits.LOWER_LATER:d} END END"""
