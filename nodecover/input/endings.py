"""A pair whose last word is a block, a report or the end of the friendship is never a link."""

from nodecover.input.cells.meanings import ENDED, ENDING_EVENTS, FEED_DELETES
from nodecover.input.sieve import among
from nodecover.session.rows import Rows

REASONS = (*ENDED, *ENDING_EVENTS, FEED_DELETES)
_FOREVER = "1e300"


def applied(
    rows: Rows, acts: Rows | None, is_log: bool, is_mutual: bool
) -> tuple[Rows, Rows | None]:
    """The rows with the other rows of such pairs set aside too, and the acts less those pairs' whom.

    A status holds whatever else is said. An event or a feed's delete holds until a later row follows.
    """
    version = "version" if "version" in rows.columns else "0"
    words = []
    if not is_log:
        sound = rows.where(f"aside IS NULL OR {among('aside', REASONS)}")
        words.append(_words(sound, "active", "churned", "aside", version, is_mutual))
    if acts is not None:
        words.append(_words(acts, "who", "whom", "verdict", "second", is_mutual))
    said = words[0] if len(words) == 1 else words[0].union(words[1])
    ended = said.sql(f"""
        SELECT one, other, min(reason) AS ending FROM {{rows}}
        WHERE reason IS NULL OR {among("reason", REASONS)}
        GROUP BY one, other
        HAVING max(IF(reason IS NULL, NULL, place)) >= max(IF(reason IS NULL, place, -1e0))""").kept()
    rows = _marked(rows, ended, "active", "churned", "aside", is_mutual)
    return rows, acts and _marked(acts, ended, "who", "whom", "verdict", is_mutual)


def _pair(first: str, second: str, is_mutual: bool) -> dict[str, str]:
    if not is_mutual:
        return {"one": first, "other": second}
    is_first = f"{first} < {second}"
    return {
        "one": f"IF({is_first}, {first}, {second})",
        "other": f"IF({is_first}, {second}, {first})",
    }


def _words(rows: Rows, first: str, second: str, reason: str, order: str, is_mutual: bool) -> Rows:
    place = f"IF({among(reason, ENDED)}, {_FOREVER}, coalesce(CAST({order} AS DOUBLE), {_FOREVER}))"
    paired = rows.where(f"{first} IS NOT NULL AND {second} IS NOT NULL").having(
        **_pair(first, second, is_mutual)
    )
    return paired.select("one", "other", f"{reason} AS reason", f"{place} AS place")


def _marked(rows: Rows, ended: Rows, first: str, second: str, reason: str, is_mutual: bool) -> Rows:
    joined = rows.having(**_pair(first, second, is_mutual)).join(ended, "one, other", "left")
    return joined.having(**{reason: f"coalesce({reason}, ending)"}).select(*rows.columns)
