"""What is left of `spark.executor.pyspark.memory` for a kernel."""

import subprocess
import sys

import pytest
from builders import clean_environment

from nodecover import InputError
from nodecover.session import capacity

LIMIT = "spark.executor.pyspark.memory"
WORKER = """if True:
    import resource, sys
    limit, room = map(int, sys.argv[1:])
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    import numba, numpy, pandas, pyarrow, pyspark.worker
    import nodecover.pipeline.tasks.bound, nodecover.pipeline.tasks.starts
    rows = pyarrow.array(range(100_000))
    numba.njit(lambda x: x + 1)(1)
    numpy.empty(room, numpy.uint8)"""


@pytest.fixture
def settings(monkeypatch):
    given = {}
    monkeypatch.delenv("NODECOVER_WORKER_MEMORY_GB", raising=False)
    monkeypatch.setattr(capacity, "setting", lambda _spark, name: given.get(name, ""))
    return given


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit")
@pytest.mark.parametrize(("megabytes", "pool"), [(1200, ""), (2400, ""), (2400, "system")])
def test_a_worker_can_allocate_the_room_that_it_is_promised(settings, megabytes, pool):
    settings |= {LIMIT: f"{megabytes}m", capacity.POOL_SETTING: pool}
    room = int(capacity.worker_memory(None)[0])
    assert room > 300e6
    chosen = {"ARROW_DEFAULT_MEMORY_POOL": pool} if pool else {}
    subprocess.run(
        [sys.executable, "-c", WORKER, str(megabytes << 20), str(room)],
        env=clean_environment(OMP_NUM_THREADS="1", **chosen),  # as Spark sets it
        check=True,
    )


def test_the_limit_is_read_in_any_unit_and_shared_among_the_cores(settings):
    rooms = set()
    for size, cores in [("4g", ""), ("4096", ""), ("8GB", "2"), ("4194304k", "1"), ("1t", "256")]:
        settings |= {LIMIT: size, "spark.executor.cores": cores}
        rooms.add(capacity.worker_memory(None)[0])
    assert len(rooms) == 1


def test_a_limit_that_the_imports_fill_is_refused_with_both_fixes(settings):
    settings[LIMIT] = "1600m"
    with pytest.raises(InputError, match=f"Raise {LIMIT} .*ARROW_DEFAULT_MEMORY_POOL=system"):
        capacity.default_task_links(None, "reach", 100, 100)


def test_refinements_that_run_at_once_share_the_memory(settings, monkeypatch):
    settings["spark.master"] = "local[8]"
    monkeypatch.setenv("NODECOVER_MEMORY_GB", "8")
    for refinements, at_once in ((2, 2), (6, 6), (15, 8)):
        links = capacity.default_task_links(None, "reach", 1000, 1000, refinements)
        assert 0.5 < at_once * links * 30 / 2**33 <= 0.56
    with pytest.raises(InputError, match="--refinements 2 would fit"):
        capacity.default_task_links(None, "reach", 5_000_000, 5_000_000, 8)


def test_the_papers_users_fit_18_gb_for_one_kernel_at_a_time(settings, monkeypatch):
    settings["spark.master"] = "local[2]"
    monkeypatch.setenv("NODECOVER_MEMORY_GB", "18")
    users = 112_000_000, 58_000_000
    assert (
        capacity.default_task_links(None, "reach", *users, refinements=0, has_rules=False)
        >= 20_000_000
    )
    assert not capacity.second_kernel_fits(None, *users)
    with pytest.raises(InputError, match=r"Raise NODECOVER_MEMORY_GB.*--method greedy"):
        capacity.default_task_links(None, "reach", *users, refinements=2, has_rules=False)
