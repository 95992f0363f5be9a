"""Whatever stops a run, resuming it gives the unbroken run."""

import json
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import stores
from builders import LEAN, clean_environment, cli, links_file, trace
from stores import GRAPH, MEMETIC, PAPER

import nodecover
from nodecover.cli import job
from nodecover.store.tables import Tables

pytestmark = pytest.mark.slow
SHOWN = """SELECT string(generation), count(*) FROM individuals GROUP BY generation
    UNION ALL SELECT 'lists', count(*) FROM friend_lists"""


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def start(*arguments, **more):
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command, env=clean_environment(**LEAN, **more), start_new_session=True, **pipes
    )


@pytest.fixture
def links(tmp_path):
    return links_file(tmp_path / "links.csv", GRAPH)


@pytest.fixture(scope="module")
def unbroken(copy_of):
    return trace(nodecover.show("r", store=copy_of(stores.memetic)))


def test_sigkill_before_the_run_exists_and_inside_a_generation(unbroken, links, store, copy_of):
    """Until its first event there is no run, so the process starts from nothing."""
    finished = Path(copy_of(stores.memetic))
    for table in ("genes", "blocks"):  # all that a kill after the second commit leaves
        shutil.move(finished / table, Path(store, table))
    arguments = ["run", links, "--run-id=r", f"--store={store}", *flags(MEMETIC)]
    (temporary := Path(store).with_name("temporary")).mkdir()
    process = start(Path(__file__).with_name("dying.py"), 9, *arguments, TMPDIR=str(temporary))
    out, err = process.communicate(timeout=600)
    assert (process.returncode, out.strip()) == (-signal.SIGKILL, "children"), err
    assert any(temporary.glob("nodecover-scratch-*"))
    cli("runs", f"--store={store}", TMPDIR=str(temporary))
    assert not any(temporary.glob("nodecover-*"))
    Path(links).unlink()
    assert trace(nodecover.resume("r", store=store)) == unbroken
    assert nodecover.verify("r", store=store).problems == []
    health = nodecover.sql("run_health", store=store).orderBy("started_at").collect()
    assert [(row.command, row.outcome) for row in health] == [
        ("run", "killed"),
        ("resume", "finished"),
    ]
    assert {row.links for row in health} == {sum(map(len, GRAPH.values()))}


def test_an_interrupt_after_any_commit_shows_nothing_half_done(unbroken, links, store, monkeypatch):
    """Each try gets one commit further than the last."""
    append = Tables.append
    one_at_a_time = threading.Lock()
    done = []

    def count_commits(tables, table):
        return len(list((tables.path / table / "_delta_log").glob("*.json")))

    def append_once(tables, table, *arguments):
        with one_at_a_time:
            if len(done) < allowed:
                before = count_commits(tables, table)
                append(tables, table, *arguments)
                if count_commits(tables, table) > before:
                    done.append(table)
            if len(done) == allowed:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Tables, "append", append_once)
        for allowed in range(4, 15):  # the fourth commit makes the run
            with pytest.raises(KeyboardInterrupt):
                if done:
                    nodecover.resume("r", store=store)
                nodecover.run(links, run_id="r", store=store, **MEMETIC)
            shown = dict(nodecover.sql(SHOWN, store=store).collect())
            assert (shown.pop("lists") > 0) == (allowed == 14)
            assert [*shown.values()] == [4] * done.count("fitness")
    assert done[3] == done[-1] == "run_events"
    assert trace(nodecover.resume("r", store=store)) == unbroken


def test_six_generations_equal_two_and_two_and_two_with_ctrl_c_and_a_rival(
    spark, copy_of, links, capsys
):
    store = copy_of(stores.paper)
    process = start("-m", "nodecover", "resume", "r", "--generations=9", f"--store={store}")
    assert any(line.startswith("Run r") for line in process.stderr)
    with ThreadPoolExecutor(1) as pool:  # another run shares the store meanwhile
        whole = pool.submit(nodecover.run, links, generations=6, store=store, spark=spark, **PAPER)
        assert any(line.startswith("Generation 3") for line in process.stderr)
        with pytest.raises(nodecover.RunBusyError):
            nodecover.resume("r", store=store)
        assert any(line.startswith("Generation 4") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "Traceback" not in errors
    assert f"nodecover resume r --store {store}" in errors

    job(["resume", "r", "--generations=6", f"--store={store}", "--json"])
    assert json.loads(capsys.readouterr().out)["generation"] == 6
    assert trace(nodecover.show("r", store=store)) == trace(whole.result())


def test_a_write_that_fails_loses_nothing(spark, copy_of, links, store):
    nodecover.run(links, generations=0, run_id="r", store=store, **PAPER)
    table = f"ALTER TABLE delta.`{store}/fitness`"
    spark.sql(f"{table} ADD CONSTRAINT full CHECK (generation < 1)")
    with pytest.raises(Exception, match="CONSTRAINT"):
        nodecover.resume("r", generations=2, store=store)
    assert json.loads(nodecover.runs(store=store).first().settings)["generations"] == 2
    assert nodecover.sql("diversity", store=store).count() == 1
    spark.sql(f"{table} DROP CONSTRAINT full")
    whole = nodecover.show("r", store=copy_of(stores.paper))
    assert trace(nodecover.resume("r", store=store)) == trace(whole)
