"""After a campaign: did listed friends come back more often than held-out ones?"""

import math
from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError

Z = 1.959964  # 95%


@dataclass(frozen=True)
class Lift:
    listed: int
    listed_returned: int
    listed_rate: float
    holdout: int
    holdout_returned: int
    holdout_rate: float
    lift: float  # the difference of the rates, with its 95% interval
    low: float
    high: float
    id_lists: dict[str, dict[str, int]] = field(default_factory=dict, hash=False)  # ids, matched


def measure_lift(groups: DataFrame, returned: DataFrame) -> Lift:
    """From the `campaign_groups` of one run and the `(id)` of those who came back.

    The interval is Newcombe's, from the two Wilson intervals; it holds up at low rates.
    """
    counts = (
        groups.join(returned, groups["churned"] == returned["id"], "left")
        .groupBy("campaign_group")
        .agg(F.count("*"), F.count("id"))
    )
    found = {group: (users, back) for group, users, back in counts.collect()}
    if len(found) < 2:
        raise InputError(
            "The run's chosen users have no held-out friend. Next time give --holdout 10%."
        )
    listed, held = (_wilson(*found[group]) for group in ("listed", "holdout"))
    lift = listed[1] - held[1]
    low = lift - math.hypot(listed[1] - listed[0], held[2] - held[1])
    high = lift + math.hypot(listed[2] - listed[1], held[1] - held[0])
    return Lift(*found["listed"], listed[1], *found["holdout"], held[1], lift, low, high)


def _wilson(users: int, back: int) -> tuple[float, float, float]:
    """The rate between the ends of its interval."""
    centre = (back + Z**2 / 2) / (users + Z**2)
    half = Z * math.sqrt(back * (users - back) / users + Z**2 / 4) / (users + Z**2)
    return centre - half, back / users, centre + half
