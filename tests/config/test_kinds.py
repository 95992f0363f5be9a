import datetime as dt

import pytest

from nodecover import InputError
from nodecover.config import Settings


def test_numbers_are_taken_as_people_write_them():
    given = Settings.parse(
        {
            "budget": "2.5%",
            "time_limit": "1h30m",
            "task_links": "20M",
            "holdout": "10%",
            "users": "",
        }
    )
    assert (given.users_to_choose(1000), given.time_limit, given.task_links) == (
        25,
        5400,
        20_000_000,
    )
    assert (given.holdout, given.users, given.users_to_choose(3)) == (0.1, None, 1)


def test_a_day_is_taken_with_the_year_first_or_refused_with_an_example():
    day = dt.date(2026, 4, 1)
    for given in ("20260401", 20260401, "2026/4/1", " 2026-04-01", "2026-04-01T00:00:00Z", day):
        settings = Settings.parse({"budget": 1, "as_of": given})
        assert (settings.as_of, settings.model_dump(mode="json")["as_of"]) == (day, "2026-04-01")
    for given in ("20260231", "01/04/2026", "2026-04-01 10:00", "202604", "today"):
        with pytest.raises(InputError, match=f"--as-of {given}: .* such as 2026-04-01"):
            Settings.parse({"budget": 1, "as_of": given})
