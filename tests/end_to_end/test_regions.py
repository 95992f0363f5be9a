"""A run in regions, through Spark. tests/solver/regions has the algorithms, on arrays."""

import oracle
import pytest
from builders import links_frame, picks, trace, users_frame
from erasing import far_away

import nodecover
from nodecover import InputError
from nodecover.pipeline.tasks.transport import SparkTransport

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("few_rounds")]
GRAPH = oracle.random_graph(71, 60, 80)


def test_all_rules_hold_with_pages_and_a_holdout_and_the_run_verifies(spark, store):
    people = oracle.random_rules(71, GRAPH).people
    rules = oracle.Rules(spend=9, quotas={"w": (None, "30%")}, include=(3,), people=people)
    options = {"spend": 9, "quota": rules.quota_options(), "include": [3], "compare": [3, 4]}
    options |= {"users": users_frame(spark, GRAPH, people), "store": store, "regions": 3}
    options |= {"objective": "returns", "list_size": 4, "max_invites": 2}
    options |= {"holdout": "20%", "holdout_salt": "fixed"}
    links = links_frame(spark, GRAPH)
    result = nodecover.run(links, population=2, generations=1, tolerance=0, run_id="r", **options)
    assert rules.allow([row.active for row in result.chosen.collect()])
    assert result.baselines["greedy"] <= result.fitness <= result.upper_bound
    assert result.to_dict()["regions"] == nodecover.sql("runs", store=store).first().regions == 3
    assert nodecover.verify("r", store=store).problems == []
    tasks = {row.task for row in nodecover.sql("rounds", store=store).collect()}
    assert {"greedy", "prices", "pages", "individual 1"} <= tasks
    with pytest.raises(InputError, match=r"--quota w=50\.\. asks for at least 50"):
        nodecover.run(links, **options | {"quota": "w=50.."})


def test_a_small_worker_gets_regions_and_any_tasks_any_store_and_any_break_give_the_same_users(
    spark, store, monkeypatch, tmp_path
):
    links = links_frame(spark, GRAPH)
    options = {"budget": 9, "method": "greedy", "objective": "mean", "store": store}
    monkeypatch.setenv("NODECOVER_WORKER_MEMORY_GB", "0.000006")
    monkeypatch.setattr("tempfile.tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    whole = nodecover.run(links, **options)
    assert whole.to_dict()["regions"] > 2
    assert whole.fitness == pytest.approx(oracle.fitness(GRAPH, picks(whole), "mean"))
    recomputed = nodecover.sql("upper_bound", store=store).first().upper_bound
    assert whole.fitness < whole.upper_bound == pytest.approx(recomputed)
    prices = spark.read.format("delta").load(f"{store}/prices").where("gene IS NOT NULL")
    assert prices.count() == len(oracle.rows_of(GRAPH))

    rounds, go_on = iter(range(3, -99, -1)), SparkTransport.round
    monkeypatch.setattr("nodecover.pipeline.tasks.transport._LINKS_PER_TASK", 80)
    monkeypatch.setattr(
        SparkTransport, "round", lambda *given: (1 / next(rounds), go_on(*given))[1]
    )
    store = options["store"] = far_away(spark, tmp_path / "far")  # whose files no worker can open
    with pytest.raises(ZeroDivisionError):
        nodecover.run(links.repartition(3), run_id="broken", **options)
    assert trace(nodecover.resume("broken", store=store)) == trace(whole)
    assert not [*scratch.glob("nodecover-snapshot-*"), *tmp_path.glob("far/_snapshots/*")]
