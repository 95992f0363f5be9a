import datetime as dt

from nodecover.campaign.campaigns import lacks_of
from nodecover.campaign.returns import Returns
from nodecover.campaign.window import Window

DAYS = [dt.date(2026, 4, day) for day in range(1, 29)]
WEEKS = {f"week {at}": Window(DAYS[7 * at], 7) for at in range(4)}


def test_a_week_with_no_rows_or_with_ids_of_another_kind_is_no_week_without_returns():
    rows, known = dict.fromkeys(DAYS[:7] + DAYS[14:], 50), dict.fromkeys(DAYS[:7] + DAYS[21:], 9)
    assert lacks_of(Returns(None, {}, {}, rows, known, is_complete=False), WEEKS) == {
        "week 1": "the rows from 2026-04-08 to 2026-04-14",
        "week 2": "the ids of churned users from 2026-04-15 to 2026-04-21",
    }
    assert not lacks_of(Returns(None, {}, {}, rows, known, is_complete=True), WEEKS)
