"""The ways to deploy, as far as they go on one machine."""

import json
import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import zipfile
from contextlib import ExitStack, suppress
from importlib.metadata import entry_points

import oracle
import psutil
import pytest
from builders import QUICK_START, links_file, trace
from bundle import BUNDLE, JOB, TASKS, WHEEL_TASKS
from installing import PROJECT, copy_kernels, user_environment
from readers import write

import nodecover

pytestmark = pytest.mark.slow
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
        env=user_environment(**environment),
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
def image():
    """Install what the Docker image holds, on the oldest Spark and Delta that are supported.

    The folder is kept, so only nodecover is installed anew. It gets the kernels compiled so far.
    """
    prefix = PROJECT / ".venv-oldest"
    succeed(PROJECT / "docker/install.sh", prefix, "--requirement", PROJECT / "tests/oldest.txt")
    copy_kernels(prefix)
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
        command, capture_output=True, text=True, cwd=tmp_path, env=user_environment()
    )
    assert json.loads(done.stdout)["selected"] == 12, done.stderr
    assert not re.search(r"WARN|INFO|ivy|\x1b", done.stderr) and "Generation 1" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"nodecover-store", "chosen.csv"}
    assert trace(nodecover.show("r", store=tmp_path / "nodecover-store")) == expected
    rows = json.loads(succeed(image / "entrypoint.sh", "sql", "ancestry", "--json", cwd=tmp_path))
    assert [row["generation"] for row in rows] == [0, 1]


def test_mypy_checks_the_keywords_of_an_installed_package(image, tmp_path):
    calls = [
        'fitness: float = nodecover.run("links", budget="5%", objective="mean").fitness',
        'nodecover.run("links", bugdet=1)',
        'nodecover.run("links", budget=1, method="most")',
        'nodecover.resume("r", budget=1)',
        'nodecover.train("log", label="clicked", model="m", round=3)',
        "nodecover.prune(keep_latest=3)",
    ]
    write(tmp_path / "user.py", "\n".join(["import nodecover", *calls]))
    command = [sys.executable, "-m", "mypy", f"--python-executable={image}/bin/python", "user.py"]
    environment = user_environment()
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert re.findall(r"(?m)^user.py:(\d+): error", done.stdout) == [*"34567"], done.stdout


@pytest.mark.parametrize(
    "command",
    [
        "actionlint .github/workflows/ci.yml",
        "docker-compose --file docker/compose.yml config --quiet",
    ],
)
def test_the_workflow_and_the_compose_file_pass_their_checkers(command):
    if not shutil.which(checker := command.split()[0]):
        pytest.skip(f"There is no {checker}. `make tools` gets it from conda-forge.")
    assert succeed(*command.split(), cwd=PROJECT) == ""


def test_a_standalone_cluster_gives_the_local_result_though_an_executor_dies(
    image, reference, tmp_path
):
    """The workers' address space is limited, and the user adds a JAR of their own."""
    links, expected = reference
    zipfile.ZipFile(own := tmp_path / "own.jar", "w").close()
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    master = f"spark://127.0.0.1:{port}"
    environment = user_environment(
        SPARK_LOCAL_IP="127.0.0.1",
        SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false",
        JAVA_TOOL_OPTIONS=QUICK_START,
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
                "worker", "--host", "127.0.0.1", "--webui-port", "0", "-c", "1", "-m", "3g", master
            )
            for _ in range(2)
        ]
        job = start(
            "submit", "--master", master, "--conf", "spark.sql.shuffle.partitions=2",
            "--conf", "spark.ui.enabled=false", "--jars", own,
            "--conf", "spark.executor.pyspark.memory=1200m", "--executor-cores", "1",
            "--", "run", links, "--run-id=r", *(f for f in FLAGS if "task-links" not in f),
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        )  # fmt: skip
        assert any(line.startswith("Generation 0: ") for line in job.stdout)
        executor_of(workers[0]).kill()
        output = job.communicate(timeout=900)[0]
        assert job.returncode == 0 and "Lost executor" in output, output[-4000:]
    result = nodecover.show("r", store=tmp_path / "nodecover-store")
    assert trace(result) == expected
    assert 1e6 < result.to_dict()["settings"]["task_links"] < (1200 - 800) * 2**20 / 60


def test_every_wheel_task_has_a_timeout_the_entry_point_and_compute_in_every_target():
    # The Jobs API refuses a timeout on a condition.
    assert {key for key, task in TASKS.items() if "timeout_seconds" in task} == {*WHEEL_TASKS}
    names = {task["entry_point"] for task in WHEEL_TASKS.values()}
    assert {entry_points(name=name)[name].value for name in names} == {"nodecover.cli:job"}
    for target in BUNDLE["targets"].values():
        own = target["resources"]["jobs"]["nodecover"]
        [compute] = own.get("environments") or own["job_clusters"]
        key = "environment_key" if "environments" in own else "job_cluster_key"
        placed = {task["task_key"]: task[key] for task in own["tasks"]}
        assert placed == dict.fromkeys(WHEEL_TASKS, compute[key])
        assert target["mode"] == "development" or "current_user" not in str([target, JOB])
        managers = [rule for rule in target.get("permissions", []) if rule["level"] == "CAN_MANAGE"]
        assert target["mode"] == "development" or any("group_name" in rule for rule in managers)


def test_the_wheels_version_changes_with_its_code_and_only_then(tmp_path):
    stamp = runpy.run_path(str(PROJECT / "jobs/build_wheel.py"))["stamp"]

    def version(query):
        package = write(tmp_path / "nodecover/__init__.py", '__version__ = "1.0"')
        write(tmp_path / "sql/query.sql", query)
        stamp(tmp_path)
        return runpy.run_path(str(package))["__version__"]

    assert version("SELECT 1") == version("SELECT 1") != version("SELECT 2")


def test_the_databricks_wheel_stands_alone_has_the_sql_and_pulls_in_no_spark(tmp_path):
    (tmp_path / "nodecover-0.0.1-py3-none-any.whl").touch()
    succeed(sys.executable, PROJECT / "jobs/build_wheel.py", tmp_path)
    [built] = tmp_path.glob("*.whl")
    assert built.name.startswith(f"nodecover-{nodecover.__version__}+h")
    with zipfile.ZipFile(built) as wheel:
        metadata = wheel.read(
            next(name for name in wheel.namelist() if name.endswith("METADATA"))
        ).decode()
        assert {"nodecover/sql/views/runs.sql", "nodecover/output/templates/report.html"} <= {
            *wheel.namelist()
        }
    needed = re.findall(r"Requires-Dist: ([\w-]+)", metadata)
    assert "numba" in needed and not {"pyspark", "delta-spark"} & {*needed}


def test_a_session_without_delta_is_told_so(installed_python, tmp_path):
    code = """if True:
        import nodecover, pyspark.sql, pytest
        spark = pyspark.sql.SparkSession.builder.config("spark.ui.enabled", False).getOrCreate()
        with pytest.raises(nodecover.SetupError) as caught:
            nodecover.run(spark.sql("SELECT 1 AS active, 2 AS churned"), budget=1)
        print(caught.value)"""
    local = {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": str(installed_python)}
    local["JAVA_TOOL_OPTIONS"] = QUICK_START
    assert "has no Delta" in succeed(installed_python, "-c", code, cwd=tmp_path, **local)
