import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from readers import intake, on, pairs, tuples, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.cells.meanings import InputKind
from nodecover.input.cells.times import DAY, end_of, may_be_within, time_parser
from nodecover.input.reading import read_links
from nodecover.input.returned import Period, read_returned
from nodecover.input.row_filter import row_filter_for
from nodecover.input.skipping import Wanted
from nodecover.input.tables.opening import open_table

OPTIONS = {"churn_days": 2, "as_of": "2026-04-01"}  # so the events from 12 February on count
RECENT = [(1, friend, "2026-03-01") for friend in (2, 3, 4)]
RECENT += [(friend, 1, "2026-02-12") for friend in (2, 3, 4)] + [(1, 5, "2026-04-01")]
RECENT += [(5, 1, "2026-04-01")]
OUTSIDE = [(9, 1, "2025-01-01"), (2, 1, "2026-05-01")]


def events(rows, *more):
    frame = pd.DataFrame(rows, columns=["who", "whom", "day", *more])
    return frame.assign(time=pd.to_datetime(frame.day, utc=True).dt.as_unit("us"))


def passes_through_python(rows):
    return "MapInArrow" in rows.frame._jdf.queryExecution().toString()


def test_the_folders_of_later_days_and_other_servers_are_not_read(engine, store, tmp_path):
    for who, whom, day in RECENT:
        text = f"who,whom,time\n{who},{whom},{day}"
        write(tmp_path / f"log/server=EU/day={day}/{who}-{whom}.csv", text)
    for folder in ("server=us/day=2026-03-01", "server=EU/day=2026-05-01"):
        write(tmp_path / f"log/{folder}/a.csv", "who,whom,time\n,9,2026-03-01")  # a broken row
    given, links = intake(engine, store, tmp_path / "log", where=["server=eu"], **OPTIONS)
    assert links == pairs("1>2 1>3 1>4") and given.report.rows == len(RECENT)


def test_a_plan_reads_only_the_partitions_of_a_delta_table_that_count(engine, store, tmp_path):
    write_deltalake(tmp_path / "log", events(RECENT + OUTSIDE), partition_by=["day"])
    for day in ("2025-01-01", "2026-05-01"):
        for file in (tmp_path / f"log/day={day}").iterdir():
            file.unlink()
    _, links = intake(engine, store, tmp_path / "log", time_column="time", **OPTIONS)
    assert links == pairs("1>2 1>3 1>4")


def test_a_comparison_skips_the_partitions_of_an_integer_column(engine, store, tmp_path):
    rows = [(*row, 10) for row in RECENT] + [(7, 1, "2026-03-01", 9)]
    write_deltalake(tmp_path / "log", events(rows, "level"), partition_by=["level"])
    given, links = intake(engine, store, tmp_path / "log", where=["level>=10"], **OPTIONS)
    assert links == pairs("1>2 1>3 1>4") and given.report.rows == len(RECENT)


def test_the_look_back_holds_beside_a_log_whose_rows_are_all_skipped(spark, store, tmp_path):
    events(RECENT + OUTSIDE).to_parquet(tmp_path / "log.parquet")
    events([(1, 5, "2026-06-01")]).to_parquet(tmp_path / "later.parquet")
    later = [tmp_path / "later.parquet"]
    _, links = intake(spark, store, tmp_path / "log.parquet", activity=later, **OPTIONS)
    assert links == pairs("1>2 1>3 1>4")


def test_returns_are_read_up_to_a_last_day_unless_the_log_pauses_before_it(engine, tmp_path):
    for who, day in ((1, "2026-03-01"), (2, "2026-03-05"), (3, "2026-04-01")):
        write(tmp_path / f"log/day={day}/a.csv", f"who,whom,time\n{who},9,{day}")

    def read_until(day):
        wanted = Wanted(end_of(dt.date(2026, 2, 1)), end_of(dt.date(2026, 3, day)))
        read = read_returned(engine, tmp_path / "log", Reading(), period=Period(wanted))
        return sorted(row.id for row in read.visits.fetch()), str(read.last_day)

    assert read_until(6) == (["1", "2"], "2026-03-05")
    assert read_until(20) == (["1", "2", "3"], "2026-04-01")


def test_a_users_events_are_one_visit_between_two_cuts(engine):
    clocks = ["01 02:00", "01 02:30", "01 03:00", "01 23:00", "02 00:00"]
    log = pd.DataFrame({"user_id": 7, "time": [f"2026-03-{clock}" for clock in clocks]})
    visits = read_returned(engine, log, Reading(), period=Period(cuts=[3 * 3600])).visits
    assert sorted(tuples(visits, f"second % {DAY} AS clock", "events")) == [
        (0, 1),
        (7200, 2),
        (10_800, 2),
    ]


def test_spark_skips_all_but_the_recent_rows_and_the_bans_of_any_age(spark, store, tmp_path):
    rows = [(*row, "chat", "eu") for row in RECENT + OUTSIDE] + [(7, 1, "2026-03-01", "chat", "us")]
    rows += [
        (6, 1, "2026-03-01", "chat", "eu"),
        (1, 6, "2020-01-01", "User_Blocked", "us"),
        (2, 0, "2026-06-01", "account_deleted", "eu"),
    ]
    rows += [
        (1, 4, "2020-01-01", "user_blocked", "eu"),
        (1, 4, "2020-01-02", "user_unblocked", "eu"),
    ]
    rows += [(4, 1, "2020-01-01", "push_sent", "eu")]
    log = events(rows, "event_type", "realm").astype({"who": str, "whom": str})
    log.to_parquet(tmp_path / "log", partition_cols=["day"])
    given, links = intake(spark, store, tmp_path / "log", where=["realm=EU"], **OPTIONS)
    assert links == pairs("1>3 1>4") and given.report.rows == len(RECENT) + 5
    assert not passes_through_python(given.links.acts.events)
    assert any("day=" in file for file in given.links.acts.events.frame.inputFiles())  # not a copy
    with pytest.raises(InputError, match="values that the filter names"):
        intake(spark, store, tmp_path / "log", where=["realm=asia"], **OPTIONS)


def test_text_ids_that_spark_reads_have_the_traits_and_the_faults_of_any_others(spark, tmp_path):
    rows = [
        ("Ann", "ann", "2026-04-01"),
        ("undefined", "bo", "2026-04-01"),
        ("ann", "", "2026-03-01"),
    ]
    rows += [
        ("7.65E+16", "Ann", "2026-03-01"),
        ("hi[bot]", "7.0", "2026-03-01"),
        ("bo", "all", "2026-03-01"),
    ]
    events(rows).drop(columns="day").to_parquet(tmp_path / "log.parquet")
    links = read_links(on(spark), tmp_path / "log.parquet", Reading(skip_bad_rows=True, **OPTIONS))
    counts = {reason: row.n for reason, row in links.tallies.items()}
    assert counts == {
        None: 1,
        "placeholder ids": 1,
        "no second user": 2,
        "broken rows": 1,
        "bots": 1,
    }
    assert links.source.parsing.is_native and links.traits().may_have_variants


CELLS = {
    "word": [" EU", "eu\t", "europe", "it's", "", None, "{x}", "Ü"],
    "level": [1, 9, 10, 11, -3, None, 2**60, 0],
    "score": [0.5, 1.5, float("nan"), None, float("inf"), -1.0, 1.49, 2.0],
    "flag": [True, False, None, True, False, None, True, False],
    "at": pd.to_datetime(
        [1774996000 + 20_000 * n for n in range(-1, 6)] + [None], unit="s"
    ).as_unit("us"),
}
CONDITIONS = ["word=eu,it's,{x}", "word!=eu,", "word=ü", "level>=10", "level!=9,01", "level=,10"]
CONDITIONS += [f"level<{2**60}", "score>=1.5", "score<1.5", "flag=yes", "flag!=0", "at<=2026-04-01"]
CONDITIONS += ["at>2026-04-01 04:00"]


def test_spark_judges_each_class_of_cells_as_python_judges_each_cell(spark, tmp_path):
    pq.write_table(
        pa.table({name: pa.array(cells) for name, cells in CELLS.items()}), tmp_path / "a.parquet"
    )
    table = open_table(on(spark), tmp_path / "a.parquet", Reading(), ())
    for condition in CONDITIONS:
        options = Reading(where=[condition])
        row_filter = row_filter_for(table, InputKind.EVENTS, options, [], "where")
        (rule,) = row_filter.filters
        cells = pq.read_table(tmp_path / "a.parquet")[rule.position].combine_chunks()
        passing = int(rule.passes(cells).sum())
        assert 0 < passing < len(cells), condition
        scanned = table.where(rule.may_pass, [rule.position]).read_natively(row_filter.cells)
        assert tuples(scanned, "filter_reason").count((None,)) == passing, condition


def test_spark_reads_and_skips_unix_times_of_any_unit(spark, tmp_path):
    since, until = 20_500 * DAY, 20_510 * DAY
    seconds = np.array([since - 1, since, until - 1, until])
    numbers = np.concatenate([seconds * unit for unit in (1, 10**3, 10**6, 10**9)])
    pq.write_table(pa.table({"who": numbers, "time": numbers}), tmp_path / "a.parquet")
    table = open_table(on(spark), tmp_path / "a.parquet", Reading(), ())
    cells = {"second": time_parser(table, 1, Reading())}
    assert tuples(table.read_natively(cells), "second") == [(second,) for second in seconds] * 4
    within = table.where(may_be_within(table, 1, since, until), [1]).read_natively(cells)
    assert tuples(within, "second") == [(since,), (until - 1,)] * 4
