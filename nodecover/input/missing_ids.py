"""Decide whether a word such as NA or `unknown`, in a column of ids, is a missing id or a user's name."""

from nodecover.input.cells.ids import AMBIGUOUS_IDS, NULL_MARKERS, Traits
from nodecover.input.links import Links
from nodecover.input.pairs import ENDS
from nodecover.input.parsing import Check
from nodecover.input.row_filter import among
from nodecover.progress import note


def missing_id_checks(links: Links) -> list[Check]:
    """Return a check for each word that is a missing id. Only a column with such words costs a job.

    A word is a name only among other names, and if some other user has as many rows.
    """
    table = links.table
    checks = []
    for end in ENDS:
        if Traits.WORD not in links.traits(end):
            continue
        # Rows may have been turned, so their words are looked for at both ends.
        ids = links.ends if links.users else links.valid.select(f"{end} AS id")
        groups = ids.sql(f"""
            SELECT IF({among("id", AMBIGUOUS_IDS + NULL_MARKERS)}, id, NULL) AS word, max(n) AS most_rows,
                bool_or(NOT regexp_like(id, '[0-9]')) AS has_names
            FROM (SELECT id, count(1) AS n FROM {{rows}} GROUP BY id) t GROUP BY 1""").fetch()
        others = next((group for group in groups if group.word is None), None)
        for group in groups:
            if not (word := group.word):
                continue
            is_hub = group.most_rows > max(2, others.most_rows if others else 0)
            could_be_an_id = others is None or others.has_names or word == "-1"
            if is_hub or not could_be_an_id or (word in NULL_MARKERS and table.delimiter):
                complaint = f"{word} is a missing id. If it is a user, give it another id"
                checks.append(Check(f"{end} = '{word}'", complaint))
            elif word != "-1":
                note(
                    f"{table.name} has an id that could stand for a missing one. It counts as a user."
                )
    return checks
