"""A column beside a list's ids that says which of them count, such as `opted_out`."""

import re
from itertools import compress

from nodecover.errors import InputError
from nodecover.input.formats import values
from nodecover.input.formats.names import is_index, plain_name
from nodecover.input.formats.table import NO_ROW, Table

_FIGURES = ("rank", "gain", "probability")  # as exports have them; all may be 0 or 1
_NAME = (
    r".*(opt(ed)?(in|out)|consent(ed)?|subscribed|subscription|(ex|in)cluded?|returned|suppress(ed)?"
    r"|blocked|banned|allowed|eligible|contactable|donot(contact|e?mail|call))(flag|status|(?P<time>at|on|date))?"
)
_NO = (*values.FALSE, "off", "nein", "falsch", "non", "faux", "falso")
_WORDS = "|".join((*_NO, *values.TRUE)) + (
    "|-1|x|✓|on|ja|wahr|oui|vrai|s[ií]|verdadero|(un)?subscribed|granted|denied|revoked|allow|deny"
    "|opt(ed)?.?(in|out)"
)
_UNSAID = ("", "null", "na", "n/a", "nan", "none", "unknown", "pending", "-", "?")


def refuse_flags(table: Table, ids: list[int]) -> None:
    """Whether yes means in or out cannot be known. A column that says the same yes throughout passes."""
    tests = {}
    for at, name in enumerate(map(plain_name, table.names)):
        if at in ids or name in _FIGURES or is_index(table.names[at]):
            continue
        cell = f"coalesce(lower(trim({values.as_text(f'c{at}', table.types[at])})), '')"
        is_unsaid, is_word = values.one_of(cell, _UNSAID), f"{cell} RLIKE '^({_WORDS})$'"
        differs = f"(min({cell}) != max({cell}) OR bool_or({values.one_of(cell, _NO)}))"
        if named := re.fullmatch(_NAME, name):
            tests[at] = f"bool_or({is_unsaid})" + f" OR {differs}" * (not named["time"])
        else:
            tests[at] = f"{differs} AND bool_or({is_word}) AND bool_and({is_word} OR {is_unsaid})"
    if not tests:
        return
    rows = table.load(list(tests), False).where(f"NOT problem <=> '{NO_ROW}'")
    for at in compress(tests, rows.selectExpr(*tests.values()).collect()[0]):
        raise InputError(
            f"{table.name} has a yes-or-no column, {table.names[at] or at + 1}, and a list means every "
            "id in it. Give only the rows that count, and leave that column out."
        )
