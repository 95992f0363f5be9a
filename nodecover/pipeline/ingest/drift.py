"""A run of a series stops if its input is unlike the last run's: a feed that failed looks like news."""

import datetime as dt
import math

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.input.cleaning.links import Links
from nodecover.input.cleaning.matching import Ids
from nodecover.input.cleaning.report import InputReport
from nodecover.store import RunRecord

_NAMES = {"links": "links", "active": "active users", "churned": "churned users"}
_LATE_DAYS = 1  # by which the input may end earlier than it did the last time


def sizes_of(links: Links, known: Ids, today: dt.date) -> dict[str, int]:
    """Before any rule, since a cool-down is no drift. `lag` is the days since the last activity."""
    active, churned = known.rows.selectExpr(
        "count_if(is_active)", "count_if(NOT is_active)"
    ).collect()[0]
    kept = links.tallies[None].rows if None in links.tallies else 0
    sizes = {"links": kept, "active": active, "churned": churned}
    if links.users and links.users.last_day:
        sizes["lag"] = max(0, (today - links.users.last_day).days)
    return sizes


def check_drift(report: InputReport, settings: Settings, series: list[RunRecord]) -> None:
    earlier = [record for record in series if record.outcome and record.day <= settings.today]
    if not earlier:
        return
    last, now, said, needed, other_way = earlier[-1], report.sizes, [], 0.0, ""
    before = last.input.sizes
    for key, name in _NAMES.items():
        if abs(change := now[key] / before[key] - 1) > settings.max_drift + 1e-9:
            said.append(f"It has {now[key]:,} {name}, against {before[key]:,} ({change:+.0%}).")
            needed = max(needed, abs(change))
    usual = before.get("lag", math.inf)
    if now.get("lag", 0) > usual + _LATE_DAYS and settings.max_drift < 1:
        end = settings.today - dt.timedelta(now["lag"])
        said.append(
            f"Its last activity is on {end}, {now['lag']} days before the run's day, against {usual} "
            "then. Users who were active since would be invited as churned."
        )
        needed, other_way = (
            max(needed, 1.0),
            f" --as-of {end + dt.timedelta(usual)} counts from its end.",
        )
    if said:
        raise InputError(
            f"{report.source} is unlike the input of {last.run_id}, the last run of the series, so "
            f"nothing is stored or exported. {' '.join(said)} Mend the input and run again.{other_way} "
            f"If the change is real, give --max-drift {math.ceil(100 * needed)}% once."
        )
