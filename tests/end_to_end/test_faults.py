"""Whatever stops a run, resuming it gives the unbroken run."""

import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import oracle
import pytest
from builders import clean_environment, cli_json, links_file, trace

import nodecover
from nodecover.store.tables import Tables

pytestmark = pytest.mark.slow
GRAPH = oracle.random_graph(31, 60, 80)
MEMETIC = {"budget": 9, "objective": "mean", "population": 4, "generations": 1, "effort": 0.05}
PAPER = {"budget": 9, "method": "paper", "population": 8, "patience": 0}


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def start(*arguments):
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=clean_environment(), start_new_session=True, **pipes)


@pytest.fixture
def links(tmp_path):
    return links_file(tmp_path / "links.csv", GRAPH)


@pytest.fixture(scope="module")
def unbroken(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return trace(
        nodecover.run(links_file(folder / "links.csv", GRAPH), store=folder / "s", **MEMETIC)
    )


def test_sigkill_before_the_run_exists_and_inside_a_generation(unbroken, links, store):
    arguments, killed = ["run", links, "--run-id=r", f"--store={store}", *flags(MEMETIC)], []
    for count in (2, 9):  # until its first event there is no run, so the second starts from nothing
        process = start(Path(__file__).with_name("dying.py"), count, *arguments)
        out, err = process.communicate(timeout=600)
        assert process.returncode == -signal.SIGKILL, err
        killed.append(out.strip())
    assert killed == ["blocks", "children"]
    Path(links).unlink()
    assert trace(nodecover.resume("r", store=store)) == unbroken
    assert nodecover.verify("r", store=store).problems == []


def test_an_interrupt_after_any_commit_shows_nothing_half_done(unbroken, links, store, monkeypatch):
    """Each try gets one commit further than the last."""
    append, one_at_a_time, done = Tables.append, threading.Lock(), []

    def append_once(tables, table, *arguments):
        with one_at_a_time:
            commits = lambda: len(list((tables.path / table / "_delta_log").glob("*.json")))  # noqa: E731
            if len(done) < allowed:
                before = commits()
                append(tables, table, *arguments)
                done.extend([table] * (commits() > before))
            if len(done) == allowed:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Tables, "append", append_once)
        for allowed in range(4, 15):  # the fourth commit makes the run
            with pytest.raises(KeyboardInterrupt):
                if done:
                    nodecover.resume("r", store=store)
                nodecover.run(links, run_id="r", store=store, **MEMETIC)
            sizes = nodecover.sql(
                "SELECT count(*) FROM individuals GROUP BY generation", store=store
            )
            assert [row[0] for row in sizes.collect()] == [4] * done.count("fitness")
            assert nodecover.sql("friend_lists", store=store).isEmpty() == (allowed < 14)
    assert done[3] == done[-1] == "run_events"
    assert trace(nodecover.resume("r", store=store)) == unbroken


def test_six_generations_equal_two_and_two_and_two_with_ctrl_c_and_a_rival(spark, links, store):
    first = start(
        "-m",
        "nodecover",
        "run",
        links,
        "--run-id=r",
        "--generations=2",
        f"--store={store}",
        *flags(PAPER),
    )
    whole = nodecover.run(links, generations=6, store=store, **PAPER)  # shares the store meanwhile
    assert first.communicate(timeout=600) and first.returncode == 0

    second = start("-m", "nodecover", "resume", "r", "--generations=9", f"--store={store}")
    assert any(line.startswith("Generation 3") for line in second.stderr)
    with pytest.raises(nodecover.RunBusyError):
        nodecover.resume("r", store=store)
    assert any(line.startswith("Generation 4") for line in second.stderr)
    second.send_signal(signal.SIGINT)
    said = second.communicate(timeout=60)[1]
    assert (
        second.returncode == 1
        and f"nodecover resume r --store {store}" in said
        and "Traceback" not in said
    )

    assert cli_json("resume", "r", "--generations=6", f"--store={store}")["generation"] == 6
    assert trace(nodecover.show("r", store=store)) == trace(whole)


def test_a_write_that_fails_loses_nothing(spark, links, store, tmp_path):
    whole = nodecover.run(links, generations=1, store=tmp_path / "whole", **PAPER)
    nodecover.run(links, generations=0, run_id="r", store=store, **PAPER)
    table = f"ALTER TABLE delta.`{store}/fitness`"
    spark.sql(f"{table} ADD CONSTRAINT full CHECK (generation < 1)")
    with pytest.raises(Exception, match="CONSTRAINT"):
        nodecover.resume("r", generations=1, store=store)
    assert json.loads(nodecover.runs(store=store).first().settings)["generations"] == 1
    assert nodecover.sql("diversity", store=store).count() == 1
    spark.sql(f"{table} DROP CONSTRAINT full")
    assert trace(nodecover.resume("r", store=store)) == trace(whole)
