"""Words like NA or `unknown` in a column of ids: a missing id, or a user's name?"""

from nodecover.input.cells.ids import DOUBTFUL, NEVER_NAMES, Traits
from nodecover.input.links import ENDS, Links
from nodecover.input.parsing import Check
from nodecover.input.sieve import among
from nodecover.progress import note


def gaps_in(links: Links) -> list[Check]:
    """Such a word is a name only among names, and if some other user has as many rows."""
    table, checks = links.table, []
    for end in ENDS:
        if Traits.WORD not in links.traits(end):
            continue
        is_word = among("id", DOUBTFUL + NEVER_NAMES)
        # Rows may have been turned, so their words are looked for at both ends.
        ends = links.ends if links.users else links.sound.select(f"{end} AS id")
        found = ends.sql(f"""
            SELECT IF({is_word}, id, NULL) AS word, max(n) AS most,
                bool_or(NOT regexp_like(id, '[0-9]')) AS has_names
            FROM (SELECT id, count(1) AS n FROM {{rows}} GROUP BY id) t GROUP BY 1""").fetch()
        others = next((row for row in found if row.word is None), None)
        for row in (row for row in found if row.word):
            is_hub = row.most > 2 and row.most > (others.most if others else 0)
            fits = others is None or others.has_names or row.word == "-1"
            if is_hub or not fits or (row.word in NEVER_NAMES and table.delimiter):
                said = f"{row.word} is a missing id. If it is a user, give it another id"
                checks.append(Check(f"{end} = '{row.word}'", said))
            elif row.word != "-1":
                note(
                    f"{table.name} has an id that could stand for a missing one. It counts as a user."
                )
    return checks
