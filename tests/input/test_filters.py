"""The comparisons of --where."""

import datetime as dt

import pandas as pd
import pytest
from readers import links_of, pairs, pairs_of, write

from nodecover import InputError
from nodecover.config import Reading

TIMES = ["2026-03-31 23:00", "2026-04-01 00:00", "2026-04-01 12:00", "2026-04-02 00:00", None]
LINKS = pd.DataFrame(
    {
        "active": 1,
        "churned": range(5),
        "level": pd.array([9, 10, 11, 100, None], "Int64"),
        "joined": pd.to_datetime(TIMES),
        "serial": [2**53 + n for n in range(5)],
    }
)


@pytest.mark.parametrize(
    ("where", "friends"),
    [
        ("level>=10", "123"),
        ("level > 10", "23"),
        ("level<=10", "01"),
        ("level<9.5", "0"),
        ("level>9,level<100", "12"),
        ("churned=0,1,2,level>9", "12"),
        ("joined<=2026-04-01", "012"),
        ("joined>2026-04-01", "3"),
        ("joined>=2026-04-01", "123"),
        ("joined<2026-04-01 12:00", "01"),
    ],
)
def test_numbers_and_times_compare_alike_in_text_and_in_their_types(
    engine, tmp_path, where, friends
):
    for source in (LINKS, write(tmp_path / "links.csv", LINKS.to_csv(index=False))):
        assert pairs_of(engine, source, where=where) == {("1", friend) for friend in friends}


def test_long_integers_compare_exactly_and_the_users_table_compares_too(engine):
    assert pairs_of(engine, LINKS, where=f"serial<={2**53}") == pairs("1>0")
    users = pd.DataFrame({"id": [1, 2, 3], "is_active": [1, 0, 0], "born": dt.date(2000, 1, 1)})
    users.loc[2, "born"] = dt.date(2015, 1, 1)
    assert pairs_of(engine, LINKS, users=users, users_where="born<2008-01-01") == pairs("1>2")


@pytest.mark.parametrize(
    "where",
    [
        *("level==10", "level<>10", "level=>10", "level=<10", "level>>1", "level!>1", "level~1"),
        *("level>high", "level>", "level>1,2", "1<level<5", "level=1 and x=2", ">5", "t>1/2/2026"),
    ],
)
def test_a_condition_that_is_not_understood_is_refused(where):
    with pytest.raises(InputError, match="--where"):
        Reading.parse({"where": where})


def test_a_comparison_with_text_stops_unless_bad_rows_are_skipped(engine):
    links = LINKS.assign(level=["9", "10", "high", "", None])
    with pytest.raises(InputError, match="a cell that is no number: 'high'"):
        links_of(engine, links, where="level>9")
    assert pairs_of(engine, links, where="level>9", skip_bad_rows=True) == pairs("1>1")
    with pytest.raises(InputError, match="is no time"):
        links_of(engine, LINKS, where="joined>2026-13-45")
