import os
import shutil
from pathlib import Path

import pytest
from builders import LEAN, SHIPPED, unpacked
from filelock import FileLock
from hypothesis import settings
from installing import build_wheel, install_wheel

import nodecover
from nodecover.session import local
from nodecover.session.duckdb_engine import DuckDBEngine
from nodecover.session.snapshots import Snapshots
from nodecover.session.spark_engine import SparkEngine
from nodecover.solver.regions import baselines, greedy, local_search, prices

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("NODECOVER_DATA", Path(__file__).parents[2] / "shared"))
# The optimising compiler, held to quick work, repays its time from about the tenth run on.
LONG_LIVED = """-XX:Tier4InvocationThreshold=15000 -XX:Tier4MinInvocationThreshold=2000
    -XX:Tier4CompileThreshold=40000 -XX:MaxInlineLevel=4 -XX:FreqInlineSize=60 -XX:InlineSmallCode=600
    -XX:-DoEscapeAnalysis -XX:LoopOptsCount=5 -XX:ReservedCodeCacheSize=512m"""


def pytest_addoption(parser):
    parser.addoption("--as-shipped", action="store_true", help="treat every test as so marked")
    parser.addoption("--rewrite-docs", action="store_true", help="update the manual's outputs")
    parser.addoption("--travian", action="store_true", help="run the production path on real data")


def pytest_collection_modifyitems(items):
    """Put the longest files first, so that no worker is left alone with one at the end."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path.parent.name != "end_to_end", item.path not in slow))


@pytest.fixture(scope="session")
def spark(request):
    before = dict(os.environ)
    is_short = sum("spark" in item.fixturenames for item in request.session.items) < 100
    options = () if is_short else LONG_LIVED.split()
    os.environ.update(LEAN)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "JVM_OPTIONS", (*local.JVM_OPTIONS, *options))
        session = nodecover.local_session(small=is_short)
    session.conf.set("spark.sql.shuffle.partitions", "2")
    yield session
    session.stop()
    os.environ.clear()
    os.environ.update(before)


class _SessionlessEngine(DuckDBEngine):
    has_session = False  # whatever an earlier test has started


@pytest.fixture
def engine(request):
    """Return DuckDB, which must do without Spark, or under `--as-shipped` return Spark."""
    if request.config.option.as_shipped:
        return SparkEngine(Snapshots(request.getfixturevalue("spark")))
    return _SessionlessEngine(lambda: pytest.fail("This needs no Spark."))


@pytest.fixture(autouse=True)
def as_shipped(request):
    """Give a test with this mark the generated code and the adaptive plans that users get."""
    is_asked = request.node.get_closest_marker("as_shipped") or request.config.option.as_shipped
    if not is_asked or "spark" not in request.fixturenames:
        yield
        return
    conf = request.getfixturevalue("spark").conf
    lean = {name: conf.get(name) for name in SHIPPED}
    for name, value in SHIPPED.items():
        conf.set(name, value)
    yield
    for name, value in lean.items():
        conf.set(name, value)


@pytest.fixture
def few_rounds(monkeypatch):
    """Shorten a run in regions. Only the driver reads these constants."""
    monkeypatch.setattr(greedy, "COMMIT_SHARES", (0.5, 1.0))
    monkeypatch.setattr(greedy, "DROPS", ())
    monkeypatch.setattr(greedy, "DEEP_DROPS", ())
    monkeypatch.setattr(prices, "PASSES", 3)
    monkeypatch.setattr(local_search, "SEARCHES", 1)
    for name in ("LIST_SETTLING", "LIST_ANNEALING"):
        monkeypatch.setattr(baselines, name, getattr(baselines, name)[:1])


@pytest.fixture
def store(tmp_path):
    return str(tmp_path / "store")


@pytest.fixture(scope="session")
def build_once(tmp_path_factory):
    """Return a function that fills a named folder once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    common = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def build_folder(name, build):
        folder = common / name
        with FileLock(f"{folder}.lock"):
            if not (folder / "built").exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                (folder / "built").touch()
        return folder

    return build_folder


@pytest.fixture(scope="session")
def wheel(build_once):
    [path] = build_once("wheel", build_wheel).glob("*.whl")
    return path


@pytest.fixture(scope="session")
def installed_python(build_once, wheel):
    """Return the Python of an environment outside the checkout, in which the wheel is installed."""
    return build_once("installed", lambda prefix: install_wheel(wheel, prefix)) / "bin/python"


@pytest.fixture(scope="session")
def copy_of(spark, build_once, tmp_path_factory):
    """Return a function that copies the store which `build(path)` makes once. See stores.py."""

    def copy(build):
        name = f"{build.__module__}.{build.__qualname__}"
        folder = build_once(name, lambda folder: build(folder / "store"))
        return str(shutil.copytree(folder / "store", tmp_path_factory.mktemp("copy") / "store"))

    return copy


@pytest.fixture
def released_store(spark, tmp_path):
    """Return a copy of fixtures/store-1.tar.gz, under a name that needs quoting."""
    return unpacked("store-1", tmp_path / "it's a `store` [1]")


@pytest.fixture(scope="session")
def shared():
    """Return a function that finds a file of the public data sets, which are not part of the project."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not in {SHARED}; set NODECOVER_DATA to the data sets' folder")
        return SHARED / name

    return find
