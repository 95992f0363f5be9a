"""Turn a log with a row for each player in each match into events between two players."""

from nodecover.session.rows import Rows

# A match of n players gives n * (n - 1) events. Those in a larger group have hardly met, either.
MOST_PLAYERS = 50
TOO_LARGE = f"in matches of over {MOST_PLAYERS} players"


def pair_players(rows: Rows, end_of_day: int) -> Rows:
    """Return a row for each player and each other player of its match, who becomes `churned`.

    A row that is not paired stays, so that it still keeps its player active. `is_too_large` marks
    the rows of larger matches. Rows after `end_of_day` are not paired with earlier ones.
    """
    is_playing = "problem IS NULL AND filter_reason IS NULL AND match_id IS NOT NULL"
    rows = rows.with_columns(
        match_id=f"IF({is_playing}, match_id, NULL)", is_later=f"second >= {end_of_day}"
    )
    number = "row_number() OVER (PARTITION BY match_id, is_later, active ORDER BY second)"
    # A player with several rows in one match meets the others once.
    rows = rows.with_columns(match_id=f"IF({number} = 1, match_id, NULL)").materialize()
    sizes = rows.where("match_id IS NOT NULL").grouped("match_id, is_later", players="count(1)")
    replaced = ("churned", "churned_traits", "match_id", "is_later")
    unchanged = ", ".join(f"r.{name}" for name in rows.columns if name not in replaced)
    query = f"""
        SELECT {unchanged}, o.active AS churned, coalesce(o.active_traits, 0) AS churned_traits,
            coalesce(s.players > {MOST_PLAYERS}, false) AS is_too_large
        FROM {{rows}} r
        LEFT JOIN {{sizes}} s ON s.match_id = r.match_id AND s.is_later = r.is_later
        LEFT JOIN (
            SELECT p.match_id, p.is_later, p.active, p.active_traits FROM {{rows}} p
            JOIN {{sizes}} z ON z.match_id = p.match_id AND z.is_later = p.is_later
            WHERE z.players <= {MOST_PLAYERS}
        ) o ON o.match_id = r.match_id AND o.is_later = r.is_later AND o.active != r.active"""
    return rows.sql(query, sizes=sizes)
