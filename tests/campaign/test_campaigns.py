import datetime as dt

from nodecover.campaign.campaigns import incomplete_windows
from nodecover.campaign.visits import Visits
from nodecover.campaign.window import DAY, Window, midnight
from nodecover.config import Measuring

DAYS = [dt.date(2026, 4, day) for day in range(1, 29)]
STARTS = map(midnight, DAYS[::7])
WEEKS = {f"week {index}": Window(start, start + 7 * DAY) for index, start in enumerate(STARTS)}


def test_a_week_with_no_rows_or_with_ids_of_another_kind_is_no_week_without_returns():
    rows = {"events": dict.fromkeys(DAYS, 50), "logins": dict.fromkeys(DAYS[:7] + DAYS[14:], 50)}
    known = dict.fromkeys(DAYS[:14] + DAYS[21:], 9)
    visits = Visits(None, [*rows], {}, {}, rows, rows, known)
    assert incomplete_windows(visits, WEEKS, Measuring()) == {
        "week 1": "logins lacks the rows from 2026-04-08 to 2026-04-14",
        "week 2": "the log of returns lacks the ids of churned users from 2026-04-15 to 2026-04-21",
    }
    assert not incomplete_windows(visits, WEEKS, Measuring(complete_log=True))
