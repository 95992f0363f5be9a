import datetime as dt

import pandas as pd
import pytest
from readers import intake, pairs, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.cells.times import DAY, end_of
from nodecover.input.returned import Period, read_returned
from nodecover.input.skipping import Wanted

OPTIONS = {"churn_days": 2, "as_of": "2026-04-01"}  # so the events from 12 February on count
RECENT = [(1, 2, "2026-02-12"), (3, 1, "2026-03-01"), (4, 1, "2026-03-01"), (1, 5, "2026-04-01")]
RECENT += [(2, 1, "2026-02-12"), (5, 1, "2026-04-01")]
OLD = [(1, 9, "2026-02-11"), (9, 1, "2025-01-01")]


def log(rows, *more):
    return pd.DataFrame(rows, columns=["who", "whom", "time", *more])


def test_only_the_events_of_24_churn_periods_count_unless_told(engine, store):
    given, links = intake(engine, store, log(RECENT + OLD), **OPTIONS)
    assert links == pairs("1>2 1>3 1>4") and given.report.read_from == dt.date(2026, 2, 12)
    for look_back in ("all", 49):
        _, links = intake(engine, store, log(RECENT + OLD), look_back=look_back, **OPTIONS)
        assert links == pairs("1>2 1>3 1>4 1>9")


def test_an_old_block_or_deletion_holds_and_an_old_unblock_lifts_it(engine, store):
    rows = [(*row, "chat") for row in RECENT + OLD]
    rows += [(1, 3, "2020-01-01", "user_blocked"), (2, None, "2020-01-01", "account_deleted")]
    rows += [(1, 4, "2020-01-01", "user_blocked"), (1, 4, "2020-01-02", "user_unblocked")]
    events = log(rows, "event_type").astype({"whom": "Int64"})
    assert intake(engine, store, events, **OPTIONS)[1] == pairs("1>4")


def test_the_folders_of_earlier_days_are_not_read(engine, store, tmp_path):
    for who, whom, day in RECENT:
        write(tmp_path / f"log/day={day}/{who}.csv", f"who,whom,time\n{who},{whom},{day}")
    write(tmp_path / "log/day=2026-01-01/a.csv", "who,whom,time\n,9,2026-01-01")
    assert intake(engine, store, tmp_path / "log", **OPTIONS)[1] == pairs("1>2 1>3 1>4")
    with pytest.raises(InputError, match="cannot be used"):
        intake(engine, store, tmp_path / "log", look_back="all", **OPTIONS)


def test_a_log_that_ends_before_the_look_back_is_told_so(engine, store):
    with pytest.raises(InputError, match="its last event is on 2026-02-11"):
        intake(engine, store, log(OLD), **OPTIONS)
    with pytest.raises(InputError, match=r"last activity .* is on 2026-02-11"):
        intake(engine, store, log(RECENT), activity=[log(OLD)], max_lag=1, **OPTIONS)


@pytest.mark.slow
def test_the_files_of_a_delta_tables_earlier_days_are_not_read(spark, store, tmp_path):
    rows = spark.createDataFrame(RECENT + OLD, "who bigint, whom bigint, day string")
    events = rows.selectExpr("who", "whom", "timestamp(day || 'T12:00:00Z') AS time", "date(day)")
    events.write.format("delta").partitionBy("day").save(str(tmp_path / "log"))
    for file in (tmp_path / "log/day=2025-01-01").glob("*.parquet"):
        file.unlink()
    # To tell which of two columns is the time would take the table's first rows.
    _, links = intake(spark, store, tmp_path / "log", time_column="time", **OPTIONS)
    assert links == pairs("1>2 1>3 1>4")


def test_returns_are_read_from_a_first_day_unless_the_log_ends_before_it(engine, tmp_path):
    for who, day in ((1, "2026-03-01"), (2, "2026-03-05")):
        write(tmp_path / f"log/day={day}/a.csv", f"who,whom,time\n{who},9,{day}")

    def returners(first_day):
        read = read_returned(
            engine, tmp_path / "log", Reading(), period=Period(Wanted(end_of(first_day) - DAY))
        )
        return sorted(row.id for row in read.visits.fetch())

    assert returners(dt.date(2026, 3, 6)) == ["1", "2"]
    write(tmp_path / "log/day=2026-01-01/a.csv", "who,whom,time\n,9,2026-01-01")  # a broken row
    assert returners(dt.date(2026, 3, 2)) == ["2"]
