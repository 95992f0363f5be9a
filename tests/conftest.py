import os
import shutil
from pathlib import Path

import pytest
from builders import unpacked
from filelock import FileLock
from hypothesis import settings

import nodecover

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("NODECOVER_DATA", Path(__file__).parents[2] / "shared"))


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that no worker is left alone with one at the end."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def spark():
    before = dict(os.environ)
    session = nodecover.local_session(small=True)
    yield session
    session.stop()
    os.environ.clear()
    os.environ.update(before)


@pytest.fixture
def store(tmp_path):
    return str(tmp_path / "store")


@pytest.fixture(scope="session")
def copy_of(spark, tmp_path_factory):
    """A new copy of the store that `build(path)` makes, which is called once. See stores.py."""
    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def copy(build):
        folder = common / f"{build.__module__}.{build.__qualname__}"
        with FileLock(f"{folder}.lock"):
            if not (folder / "built").exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder / "store")
                (folder / "built").touch()
        return str(shutil.copytree(folder / "store", tmp_path_factory.mktemp("copy") / "store"))

    return copy


@pytest.fixture
def released_store(spark, tmp_path):
    """A copy of fixtures/store-1.tar.gz, under a name that needs quoting."""
    return unpacked("store-1", tmp_path / "it's a `store` [1]")


@pytest.fixture(scope="session")
def shared():
    """A file of the public data sets, which are not part of the project."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not in {SHARED}; set NODECOVER_DATA to the data sets' folder")
        return SHARED / name

    return find
