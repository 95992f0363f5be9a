"""Whatever stops a run, resuming it gives the unbroken run."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import oracle
import pytest
from builders import clean_environment, cli_json, links_file, trace

import nodecover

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


def test_sigkill_before_between_and_after_every_commit(spark, links, store, tmp_path):
    """Each process gets one commit further than the last, and is killed there."""
    whole = nodecover.run(links, store=tmp_path / "whole", **MEMETIC)
    arguments, killed = ["run", links, "--run-id=r", f"--store={store}", *flags(MEMETIC)], []
    # Until its first event there is no run, so each of the first processes starts from nothing.
    for when, count in [
        ("before", 1),
        ("after", 2),
        ("after", 4),
        *[("after", 1)] * 10,
    ]:
        process = start(Path(__file__).with_name("dying.py"), when, count, *arguments)
        out, err = process.communicate(timeout=600)
        assert process.returncode == -signal.SIGKILL, err
        killed.append(out.strip())
        sizes = nodecover.sql(
            "SELECT count(*) FROM individuals GROUP BY generation", store=store
        ).collect()
        assert [row[0] for row in sizes] == [4] * killed.count("fitness")
        assert nodecover.sql("friend_lists", store=store).isEmpty() == (
            killed.count("run_events") < 2
        )
        if "run_events" in killed:  # from here on the store is enough
            arguments = ["resume", "r", f"--store={store}"]
            Path(links).unlink(missing_ok=True)
    assert killed[:3] == ["genes", "blocks", "run_events"] and killed[-1] == "run_events"
    assert trace(nodecover.resume("r", store=store)) == trace(whole)
    assert nodecover.verify("r", store=store).problems == []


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
