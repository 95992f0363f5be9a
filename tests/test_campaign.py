import csv
import math
from collections import Counter, defaultdict

import oracle
import pytest
from builders import links_file, links_frame, picks
from pyspark.errors import PySparkException

import nodecover
from nodecover.campaign.export import export
from nodecover.campaign.holdout import is_held_out
from nodecover.campaign.lift import measure_lift

GRAPH = oracle.random_graph(21, 30, 50)
WORTH = {1000 + c: 1 + c % 4 for c in range(50)}


def test_all_rules_hold_together_and_every_figure_counts_only_listed_friends(spark, store):
    people = [(a, "active", None, None) for a in [*GRAPH, 99]]
    people += [(c, "churned", float(worth), "ab"[c % 2]) for c, worth in WORTH.items()]
    common = {
        "users": spark.createDataFrame(
            people, "id long, status string, worth double, segment string"
        ),
        "store": store,
    }
    friends = links_frame(spark, GRAPH)
    earlier = nodecover.run(friends, budget=1, method="degree", run_id="it's {1}", **common)
    result = nodecover.run(
        friends, budget=6, objective="returns", include=[99, 4], exclude=[5, 1001], cooldown=[earlier.run_id],
        holdout="20%", list_size=3, generations=1, tolerance=0, population=4, effort=0.1, **common,
    )  # fmt: skip
    rows = (
        nodecover.sql("friend_lists", run_id=result.run_id, store=store).orderBy("rank").collect()
    )
    pages = defaultdict(dict)
    for row in rows:
        pages[int(row.active)][int(row.churned)] = GRAPH[int(row.active)][int(row.churned)]
    listed = {c for page in pages.values() for c in page}
    held = {int(row.churned) for row in nodecover.sql("holdout_links", store=store).collect()}
    resting = {row.churned for row in earlier.lists.collect()}

    assert (
        len(picks(result)) == 6
        and picks(result) >= {99, 4}
        and not picks(result) & {5, *picks(earlier)}
    )
    assert held and not listed & {1001, *held, *resting}
    assert max(map(len, pages.values())) == 3
    assert result.covered == len(listed)
    assert result.to_dict()["listed_fitness"] == pytest.approx(
        oracle.fitness(pages, pages, "returns", WORTH)
    )
    assert Counter(int(row.churned) for row in rows if row.lead) == dict.fromkeys(listed, 1)
    bound = nodecover.sql("upper_bound", run_id=result.run_id, store=store).first().upper_bound
    assert result.fitness <= bound + 1e-9 and bound == pytest.approx(result.upper_bound)
    segments = nodecover.sql("segment_coverage", run_id=result.run_id, store=store).collect()
    assert {row.segment: row.covered for row in segments} == Counter("ab"[c % 2] for c in listed)
    lift = nodecover.lift(result.run_id, listed, store=store)
    assert (lift.listed, lift.lift) == (len({row.churned for row in rows if row.counted}), 1)
    assert lift.holdout == len(held)
    assert nodecover.verify(result.run_id, store=store).problems == []


def test_a_header_line_is_never_taken_for_an_id_when_segments_are_joined(spark, store, tmp_path):
    (users := tmp_path / "users.csv").write_text("id,status,segment\n1,active,\n2,churned,new\n")
    links = links_file(tmp_path / "links.csv", {1: {2: 0.5}})
    nodecover.run(links, users=users, budget=1, method="degree", store=store)
    (row,) = nodecover.sql("churned_users", store=store).collect()
    assert (row.churned, row.segment) == ("2", "new")


def test_the_list_size_shapes_who_is_chosen(spark, store):
    """Without the cap the hub would take every friend; with it, sharing them out reaches more."""
    rows = [(0, c) for c in range(100, 200)] + [(1, c) for c in range(100, 105)] + [(2, 300)]
    result = nodecover.run(
        links_frame(spark, rows), budget=2, list_size=5, method="greedy", store=store
    )
    assert (picks(result), result.covered, result.upper_bound) == ({0, 1}, 10, 10)
    assert sorted(row.rank for row in result.lists.collect()) == sorted([1, 2, 3, 4, 5] * 2)


def test_the_holdout_depends_on_the_salt_and_the_id_alone(spark):
    def held(users, share, salt="s"):
        friends = spark.range(users).selectExpr("string(id) AS churned")
        return {int(row.churned) for row in friends.where(is_held_out(share, salt)).collect()}

    tenth = held(10_000, 0.1)
    assert abs(len(tenth) - 1000) < 4 * math.sqrt(900)
    assert held(5000, 0.1) == {user for user in tenth if user < 5000}
    assert tenth < held(10_000, 0.2)
    assert len(tenth & held(10_000, 0.1, "other")) < 150


def test_the_lift_interval_matches_newcombes_published_example(spark):
    """56/70 against 48/80 gives 0.0524 to 0.3339 (Statistics in Medicine 17, 1998)."""
    groups = spark.range(150).selectExpr(
        "string(id) AS churned", "IF(id < 70, 'listed', 'holdout') AS campaign_group"
    )
    lift = measure_lift(groups, spark.range(14, 118).selectExpr("string(id) AS id"))
    assert (lift.lift, lift.low, lift.high) == pytest.approx((0.2, 0.0524, 0.3339), abs=1e-4)


def test_a_csv_export_keeps_text_as_text(spark, tmp_path):
    ids = ["=1+1", "@x", "-1", "-a", 'a,"b"', " pad ", "007"]
    export(
        spark.createDataFrame(list(enumerate(ids)), "n int, id string"), tmp_path / "out.csv", ["n"]
    )
    with (tmp_path / "out.csv").open() as file:
        assert [row["id"] for row in csv.DictReader(file)] == [
            "'=1+1",
            "'@x",
            "-1",
            "'-a",
            *ids[4:],
        ]


def test_a_failed_export_leaves_the_old_file_whole(spark, tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    with pytest.raises(PySparkException):
        export(spark.range(9).selectExpr("IF(id < 8, id, raise_error('full')) AS id"), target)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_parquet_delta_and_table_exports_replace_what_was_there(spark, tmp_path):
    readers = {
        str(tmp_path / "out.parquet"): spark.read.parquet,
        str(tmp_path / "out.delta"): spark.read.format("delta").load,
        "default.exported": spark.read.table,
    }
    for target, read in readers.items():
        export(spark.range(5), target)
        export(spark.sql("SELECT '=1+1' AS active"), target)
        assert [row.active for row in read(target).collect()] == ["=1+1"]
    spark.sql("DROP TABLE default.exported")


@pytest.mark.slow
@pytest.mark.parametrize(("page", "by_highs"), [(15, 865), (25, 889)])
def test_capped_lists_on_a_real_game_reach_99_percent_of_an_exact_solver(
    spark, shared, store, page, by_highs
):
    links = shared("bench/travian.csv.gz")
    result = nodecover.run(links, budget=60, list_size=page, generations=0, store=store)
    assert 0.99 * by_highs <= result.lists.select("churned").distinct().count() == result.fitness
    assert result.upper_bound >= by_highs
