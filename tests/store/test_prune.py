import hashlib
import shutil
from pathlib import Path

import oracle
import pytest
import stores
from builders import execute, links_frame, picks

import nodecover
from nodecover import InputError, RunBusyError
from nodecover.store import RunStore, Store


@pytest.fixture
def store(released_store):
    return released_store


@pytest.mark.slow
def test_a_run_resumes_and_verifies_after_pruning_optimize_and_vacuum(spark, copy_of):
    store = copy_of(stores.paper)
    assert nodecover.prune(runs="r", bits_only=True, store=store).runs == ["r"]
    assert [
        row[0]
        for row in nodecover.sql("diversity", run_id="r", store=store)
        .select("generation")
        .collect()
    ] == [2]
    janitor = spark.newSession()
    janitor.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    for table in ("run_events", "fitness", "population"):
        execute(janitor, store, "OPTIMIZE {}", table)
    execute(janitor, store, "VACUUM {} RETAIN 0 HOURS", "fitness")
    result = nodecover.resume("r", generations=3, store=store)
    assert result.history.count() == 4
    assert result.fitness == pytest.approx(
        oracle.fitness(stores.GRAPH, map(int, picks(result)), "returns")
    )
    audit = nodecover.verify("r", store=store)
    assert (audit.problems, audit.generations) == ([], 2)


@pytest.mark.slow
def test_prune_spares_a_run_in_progress_and_frees_the_name(spark, store):
    opened = Store(spark, store)
    with opened.lock_run("paper"):
        with pytest.raises(RunBusyError, match="Another process"):
            nodecover.resume("paper", generations=5, store=store)
        plan = nodecover.prune(older_than=0, dry_run=True, store=store)
    assert (plan.runs, plan.in_progress) == (["memetic"], ["paper"])
    opened.save(opened.get("memetic"), status="running")
    done = nodecover.prune(keep_last=0, store=store)
    assert (done.runs, done.in_progress) == (["paper"], ["memetic"])
    for table in ("genes", "population", "fitness", "lists"):
        assert {row.run_id for row in opened.tables.read(table).collect()} == {"memetic"}
    again = nodecover.run(
        links_frame(spark, oracle.WORKED_EXAMPLE),
        budget=3,
        method="degree",
        objective="reach",
        run_id="paper",
        store=store,
    )
    assert again.fitness == 4


def test_a_store_that_cannot_be_locked_allows_a_dry_run_and_refuses_the_rest(spark, store):
    locks = Path(store, "_locks")
    shutil.rmtree(locks, ignore_errors=True)
    (locks / hashlib.sha256(b"run/paper").hexdigest()[:24]).mkdir(parents=True)  # not even root can
    assert nodecover.prune(runs="paper", dry_run=True, store=store).runs == ["paper"]
    with pytest.raises(InputError, match="Cannot write to the store"):
        nodecover.prune(runs="paper", store=store)


def test_what_an_interrupted_discard_left_is_swept(spark, store):
    opened = Store(spark, store)
    left = spark.sql("SELECT 'keys' AS vector, 0 AS start, X'00' AS data")
    RunStore(opened.tables, "0" * 32, "refused").write("blocks", 0, left)
    assert nodecover.prune(keep_last=2, store=store).runs == []
    assert opened.tables.read("blocks").isEmpty() and not opened.tables.read("genes").isEmpty()
