"""The ways to deploy, as far as they go on one machine."""

import json
import os
import re
import runpy
import signal
import socket
import subprocess
import sys
import zipfile
from contextlib import ExitStack, suppress
from importlib.metadata import entry_points
from pathlib import Path

import oracle
import psutil
import pytest
import yaml
from builders import clean_environment, links_file, trace

import nodecover

pytestmark = pytest.mark.slow
PROJECT = Path(__file__).parents[2]
GRAPH = oracle.random_graph(41, 80, 120)
OPTIONS = {"budget": 12, "objective": "returns", "population": 4, "generations": 1, "effort": 0.05}
OPTIONS |= {"task_links": 100, "tolerance": 0, "max_invites": 2}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]


def succeed(*command, cwd=None, **environment):
    done = subprocess.run(
        [*map(str, command)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=clean_environment(**environment),
        timeout=1500,
    )
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr[-4000:]
    return done.stdout


def executor_of(worker):
    """A worker has other children too, such as the zombie of the shell that launched it."""
    for child in psutil.Process(worker.pid).children():
        with suppress(psutil.NoSuchProcess):
            if any(part.endswith("ExecutorBackend") for part in child.cmdline()):
                return child
    pytest.fail("The worker runs no executor.")


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """What the Docker image holds, on the oldest Spark that is supported."""
    prefix = tmp_path_factory.mktemp("image")
    succeed(PROJECT / "docker/install.sh", prefix, "pyspark==4.0.1", "delta-spark==4.0.1")
    return prefix


@pytest.fixture(scope="module")
def reference(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    links = links_file(folder / "links.csv", GRAPH)
    return links, trace(nodecover.run(links, store=folder / "store", **OPTIONS))


def test_a_plain_install_on_spark_4_0_runs_the_job_quietly_from_an_empty_folder(
    image, reference, tmp_path
):
    links, expected = reference
    command = [
        image / "entrypoint.sh",
        "run",
        links,
        "--run-id=r",
        "--json",
        "--out=chosen.csv",
        *FLAGS,
    ]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=clean_environment()
    )
    assert json.loads(done.stdout)["selected"] == 12, done.stderr
    assert not re.search(r"WARN|INFO|ivy|\x1b", done.stderr) and "Generation 1" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"nodecover-store", "chosen.csv"}
    assert trace(nodecover.show("r", store=tmp_path / "nodecover-store")) == expected
    rows = json.loads(succeed(image / "entrypoint.sh", "sql", "ancestry", "--json", cwd=tmp_path))
    assert [row["generation"] for row in rows] == [0, 1]


def test_a_standalone_cluster_gives_the_local_result_though_an_executor_dies(
    image, reference, tmp_path
):
    links, expected = reference
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    master = f"spark://127.0.0.1:{port}"
    environment = clean_environment(
        SPARK_LOCAL_IP="127.0.0.1", SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false"
    )
    with ExitStack() as stack:

        def start(*arguments, **pipes):
            pipes = pipes or {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen(
                [image / "entrypoint.sh", *arguments],
                cwd=tmp_path,
                env=environment,
                start_new_session=True,
                **pipes,
            )
            stack.enter_context(process)
            stack.enter_context(suppress(ProcessLookupError))
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
            return process

        start("master", "--host", "127.0.0.1", "--port", str(port), "--webui-port", "0")
        workers = [
            start(
                "worker", "--host", "127.0.0.1", "--webui-port", "0", "-c", "1", "-m", "1g", master
            )
            for _ in range(2)
        ]
        job = start(
            "submit", "--master", master, "--conf", "spark.sql.shuffle.partitions=2",
            "--conf", "spark.ui.enabled=false",
            "--", "run", links, "--run-id=r", *FLAGS,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        )  # fmt: skip
        assert any(line.startswith("Generation 0: ") for line in job.stdout)
        executor_of(workers[0]).kill()
        said = job.communicate(timeout=900)[0]
        assert job.returncode == 0 and "Lost executor" in said, said[-4000:]
    assert trace(nodecover.show("r", store=tmp_path / "nodecover-store")) == expected


def test_the_bundles_own_parameters_pass_over_spark_connect_into_a_schema(tmp_path):
    bundle = yaml.safe_load((PROJECT / "jobs/databricks.yml").read_text())
    variables = {name: spec.get("default") for name, spec in bundle["variables"].items()}
    variables |= {
        "catalog": "spark_catalog",
        "links": "game.links",
        "users": "game.users",
        "log": "game.log",
    }
    variables |= {"model": "recall", "objective": "returns", "budget": "20"}
    tasks = [
        task["python_wheel_task"] for task in bundle["resources"]["jobs"]["nodecover"]["tasks"][1:]
    ]
    assert {
        entry_points(name=task["entry_point"])[task["entry_point"]].value for task in tasks
    } == {"nodecover.cli:job"}
    train, optimise, publish = (
        [
            re.sub(r"\$\{var\.(\w+)\}", lambda m: variables[m[1]], p).replace(
                "{{job.run_id}}", "77"
            )
            for p in task["parameters"]
        ]
        for task in tasks
    )
    generate = [
        "generate",
        "--links=6000",
        "--out=game.links",
        "--users-out=game.users",
        "--log-out=game.log",
    ]
    optimise += ["--task-links=1000", "--list-size=9", "--quota=veteran=..5", "--generations=1"]
    audit = ["verify", "job-77", "--store=spark_catalog.recall"]
    calls = json.dumps(
        [generate, train, optimise, optimise, audit, publish]
    )  # the second is a retry
    said = succeed(sys.executable, Path(__file__).with_name("serverless.py"), calls, cwd=tmp_path)
    counts = json.loads(said.splitlines()[-1])
    assert (counts["published_users"], counts["runs"]) == (20, 1)
    assert counts["published_lists"] > 20 and counts["generation_fitness"] > 0


def test_the_databricks_wheel_has_the_sql_and_pulls_in_no_spark(tmp_path):
    succeed(sys.executable, PROJECT / "jobs/build_wheel.py", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        metadata = wheel.read(
            next(name for name in wheel.namelist() if name.endswith("METADATA"))
        ).decode()
        assert {"nodecover/sql/views/runs.sql", "nodecover/reporting/templates/report.html"} <= {
            *wheel.namelist()
        }
    needed = re.findall(r"Requires-Dist: ([\w-]+)", metadata)
    assert "numba" in needed and not {"pyspark", "delta-spark"} & {*needed}


def test_a_session_without_delta_is_told_so(tmp_path):
    code = """if True:
        import nodecover, pyspark.sql, pytest
        spark = pyspark.sql.SparkSession.builder.config("spark.ui.enabled", False).getOrCreate()
        with pytest.raises(nodecover.SetupError) as caught:
            nodecover.run(spark.sql("SELECT 1 AS active, 2 AS churned"), budget=1)
        print(caught.value)"""
    local = {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    assert "has no Delta" in succeed(sys.executable, "-c", code, cwd=tmp_path, **local)


def test_the_notebook_runs(spark, store, monkeypatch, capsys):
    monkeypatch.setenv("NODECOVER_NOTEBOOK_STORE", store)
    result = runpy.run_path(str(PROJECT / "jobs/notebook.py"))["result"]
    assert result.fitness >= result.baselines["greedy"] and "over_degree" in capsys.readouterr().out
