"""A run's whole life on an S3 server, from the command line and with the usual AWS variables."""

import csv
import gzip
import io
import signal
from pathlib import Path

import deltalake
import oracle
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import LEAN, QUICK_START, links_file
from prompting import cluster_prompt, started
from pyarrow.fs import FileSelector
from s3_server import KEY, SECRET, aws_environment, serving

pytestmark = pytest.mark.slow
GRAPH = oracle.random_graph(51, 60, 80)
STORE = "--store=s3://game/my store"


class Bucket:
    def __init__(self, files):
        self.files = files

    def put(self, name, content):
        with self.files.open_output_stream(f"game/{name}", compression=None) as file:
            file.write(content)

    def get(self, name):
        with self.files.open_input_file(f"game/{name}") as file:
            return file.read()

    def under(self, prefix):
        entries = self.files.get_file_info(FileSelector("game", recursive=True))
        names = sorted(each.path.removeprefix("game/") for each in entries if each.is_file)
        return [name for name in names if name.startswith(prefix)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("s3")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("seaweed"), "game") as started:
        yield started


@pytest.fixture(scope="module")
def bucket(server):
    return Bucket(server[1])


@pytest.fixture(scope="module")
def environment(server, folder):
    """Here XGBoost cannot be loaded, which a run without a model does not notice."""
    (broken := folder / "broken").mkdir()
    (broken / "xgboost.py").write_text("raise OSError('libomp is missing')")
    variables = {"PYTHONPATH": str(broken), "JAVA_TOOL_OPTIONS": QUICK_START}
    return aws_environment(server[0], **variables, **LEAN)


@pytest.fixture(scope="module")
def ask(installed_python, folder, environment):
    with cluster_prompt(installed_python, folder, environment) as session:
        yield session.ask


@pytest.fixture(scope="module")
def resumed(installed_python, environment, ask, bucket, folder):
    """Kill a run inside a generation, and resume it once the input is gone."""
    bucket.put("in/links.csv", Path(links_file(folder / "links.csv", GRAPH)).read_bytes())
    run = ["run", "s3://game/in/links.csv", STORE]
    run += ["--run-id=r", "--budget=9", "--objective=mean", "--population=4", "--generations=1"]
    with started(
        installed_python,
        folder,
        environment,
        "dying.py",
        "9",
        *run,
        "--effort=0.05",
        "--tolerance=0",
    ) as process:
        last = process.communicate(timeout=900)[0]
    assert process.returncode == -signal.SIGKILL, (folder / "log").read_text()[-4000:]
    assert last.strip() == "children"
    assert [row["status"] for row in ask("runs", STORE)] == ["running"]
    bucket.files.delete_dir("game/in")
    return ask("resume", "r", STORE)


def test_a_killed_run_resumes_and_verifies(resumed, ask):
    assert resumed["generation"] == 1 and ask("verify", "r", STORE)["ok"]
    shown = ask("show", "r", STORE)
    assert [row["generation"] for row in shown.pop("history")] == [0, 1] and shown == resumed


def test_a_second_export_replaces_the_first_and_nothing_else(resumed, ask, bucket):
    bucket.put("out/chosen.csv", b"a single object of that name")
    for _ in range(2):
        ask("export", "r", STORE, "--out=s3://game/out/chosen.csv", "--lists=s3a://game/out/lists")
    parts = [bucket.get(name).decode() for name in bucket.under("out/chosen.csv/part-")]
    chosen = [int(row["active"]) for part in parts for row in csv.DictReader(io.StringIO(part))]
    assert len(chosen) == 9
    assert oracle.fitness(GRAPH, chosen, "mean") == pytest.approx(resumed["fitness"])
    count = "SELECT count(*) AS links FROM delta.`s3://game/out/lists`"
    assert ask("sql", count, STORE) == [{"links": sum(len(GRAPH[active]) for active in chosen)}]

    bucket.put("theirs.csv/notes.txt", b"not an export")
    assert "would delete" in ask("export", "r", STORE, "--out=s3://game/theirs.csv", fails=2)
    assert "no Delta table" in ask("export", "r", STORE, "--out=s3://game/out", fails=2)
    assert bucket.under("theirs.csv") == ["theirs.csv/notes.txt"]


def test_snapshots_are_deleted_and_so_are_those_of_a_killed_process(resumed, ask, bucket):
    rows = io.BytesIO()
    pq.write_table(pa.table({"id": [min(GRAPH)]}), rows)
    bucket.put("gone.parquet", rows.getvalue())
    snapshot = "my store/_snapshots/kept=snapshot_{}_" + "a" * 12 + "/part-0.parquet"
    for began in (1_000_000_000, 9_000_000_000):
        bucket.put(snapshot.format(began), rows.getvalue())
    ask("export", "r", STORE, "--exclude=s3://game/gone.parquet", "--out=s3://game/out/rest.csv")
    assert bucket.under("my store/_snapshots/kept=") == [snapshot.format(9_000_000_000)]
    # A flat listing shows folder markers, but not the empty folders that SeaweedFS clears later.
    folders = bucket.files.get_file_info(FileSelector("game/my store/_snapshots", recursive=True))
    assert sum(each.base_name.startswith("kept=") for each in folders) == 1


def test_a_folder_of_parquet_is_read_with_its_partitions(ask, bucket):
    for active in (1, 2):
        rows = pa.table({"churned": [7, 8, 9][active:]})
        pq.write_table(rows, f"game/links/active={active}/0.parquet", filesystem=bucket.files)
    assert ask("inspect", "s3a://game/links")["rows"] == 3


def test_a_delta_table_is_never_read_as_its_files(ask, bucket, tmp_path):
    rows = pa.table({"active": [1, 1, 2], "churned": [7, 8, 9]})
    deltalake.write_deltalake(tmp_path, rows, partition_by="active")
    deltalake.DeltaTable(tmp_path).delete("churned = 8")
    for file in filter(Path.is_file, tmp_path.rglob("*")):
        bucket.put(f"lake/links/{file.relative_to(tmp_path)}", file.read_bytes())
    assert ask("inspect", "s3://game/lake/links")["rows"] == 2
    for place in ("lake", "lake/links/*/*.parquet", "lake/links/active=1"):
        error = ask("inspect", f"s3://game/{place}", fails=2)
        assert error.startswith("s3://game/lake/links is a Delta table")
    bucket.put(f"lake/links/_delta_log/{1:020}.json", b'{"add": damaged')
    assert "cannot be read" in ask("inspect", "s3://game/lake/links", fails=2)
    assert ask("inspect", "s3://theirs/links", fails=1).startswith("S3 refuses access to")


def test_an_endless_line_is_refused_and_a_large_file_is_not(ask, bucket):
    endless = b"active,churned\n1,2\n" + b"7" * (9 << 20) + b",3\n4,5\n"
    bucket.put("endless.csv", endless)
    bucket.put("endless.csv.gz", gzip.compress(endless))
    for name in ("endless.csv", "endless.csv.gz"):
        assert f"{name} has a line that is too long" in ask("inspect", f"s3://game/{name}", fails=2)
    rows = b"".join(b"%d,%d,%s\r\n" % (at, at + 1, b"x" * 1000) for at in range(9000))
    bucket.put("large one.csv", b"\xef\xbb\xbfactive,churned,note\r\n" + rows)
    assert ask("inspect", "s3://game/large one.csv")["rows"] == 9000


def test_a_wrong_place_gets_one_line(ask):
    assert "no file or table" in ask("inspect", "s3://game/none.csv", fails=2)
    assert ask("runs", "--store=s3://theirs/store", fails=1).startswith("S3 refuses access to")
    keyed = f"--store=s3a://{KEY}:{SECRET}@game/store"
    assert "Set AWS_ACCESS_KEY_ID" in ask("runs", keyed, fails=2)


def test_a_pruned_run_is_gone_and_no_secret_was_written(resumed, ask, bucket, folder):
    assert ask("prune", "--runs=r", STORE)["runs"] == ["r"] and ask("runs", STORE) == []
    assert ask("sql", "SELECT count(*) AS genes FROM genes", STORE) == [{"genes": 0}]
    written = {"the log": (folder / "log").read_bytes()}
    for name in bucket.under("my store") + bucket.under("out"):
        written[name] = content = bucket.get(name)
        if name.endswith(".parquet"):
            written[name] += str(pq.read_table(pa.BufferReader(content)).to_pylist()).encode()
    assert len(written) > 30 and b"Generation 1" in written["the log"]
    assert [name for name, content in written.items() if SECRET.encode() in content] == []
