"""Draw the examples of a large log: all the links of some churned users, by a hash of their ids.

The friends who came back and those who stayed away are drawn at rates of their own, as in a
case-control study. Every reunion is among the former, and their number decides how exact the
probabilities are.
"""

from collections.abc import Callable
from typing import NamedTuple

from nodecover.session.rows import Rows

MOST_ROWS = 150_000  # of each of the two kinds
FEW_LINKS = 3  # enough friends are drawn to fill the sample if each has so many
BUCKETS = 256  # into which those friends fall. The sample takes as many as fit
_DIGITS = 13  # of the hash, which a double holds exactly


class Sample(NamedTuple):
    links: Rows
    weight_away: (
        float  # for how many like it a friend who stayed away stands, where the others have 1
    )


def sample_links(friends: Rows, links_of: Callable[[Rows], Rows]) -> Sample:
    """Draw from `friends`, which has `id` and `came_back`, in three jobs.

    `links_of` returns the links of some of them, with their `came_back`, `draw` and `bucket`. A draw
    depends on the id alone, and is the same on both engines.
    """
    sizes = friends.total(back="count_if(came_back)", away="count_if(NOT came_back)")
    rates = [min(1.0, MOST_ROWS / FEW_LINKS / max(1, size)) for size in (sizes.away, sizes.back)]
    digits = f"substr(md5(CAST(id AS STRING)), 1, {_DIGITS})"
    widths = [f"{rate * 16**_DIGITS / BUCKETS:e}" for rate in rates]
    drawn = friends.with_columns(draw=f"CAST(conv({digits}, 16, 10) AS BIGINT)").with_columns(
        bucket=f"CAST(floor(draw / IF(came_back, {widths[1]}, {widths[0]})) AS BIGINT)"
    )
    links = links_of(drawn.where(f"bucket < {BUCKETS}")).materialize()
    counts = {
        (row.came_back, row.bucket): row.n
        for row in links.grouped("came_back, bucket", n="count(1)").fetch()
    }
    away, back = (
        _fitting([counts.get((came_back, bucket), 0) for bucket in range(BUCKETS)])
        for came_back in (False, True)
    )
    is_taken = f"IF(came_back, bucket IN ({_listed(back)}), bucket IN ({_listed(away)}))"
    return Sample(links.where(is_taken), rates[1] * len(back) / (rates[0] * len(away)))


def _fitting(sizes: list[int]) -> list[int]:
    """Return the first buckets that fit into the sample, without any that would fill half of it."""
    buckets, room = [], MOST_ROWS
    for bucket, size in enumerate(sizes):
        if size <= MOST_ROWS / 2:
            if (room := room - size) < 0:
                break
            buckets.append(bucket)
    return buckets or [BUCKETS]  # which is empty


def _listed(buckets: list[int]) -> str:
    return ", ".join(map(str, buckets))
