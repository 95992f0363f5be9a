"""`runs` and `show` say the same with Spark as without it, and the same as the views."""

import json

import pytest
from builders import cli, unpacked

import nodecover
from nodecover.store.listing import list_runs
from nodecover.store.reader import StoreReader


@pytest.mark.parametrize("name", [pytest.param("store-1", marks=pytest.mark.slow), "store-2"])
def test_both_readers_give_the_rows_of_the_views(spark, tmp_path, name):
    store = unpacked(name, tmp_path / "it's a `store` [1]")
    local, remote = (
        StoreReader(store, lambda: pytest.fail("It needs Spark")),
        StoreReader(store, lambda: spark),
    )
    remote.folder = None
    listed, last = list_runs(local), local.records()[-1]
    assert listed == list_runs(remote) and local.history(last) == remote.history(last)

    viewed = [row.asDict(recursive=True) for row in nodecover.runs(store=store).collect()]
    for row in listed + viewed:
        row["settings"] = json.loads(row["settings"])
    assert [list(row.items()) for row in listed] == [list(row.items()) for row in viewed]
    history = nodecover.show(last.run_id, store=store).history.drop("run_id").collect()
    assert history and local.history(last) == [pytest.approx(row.asDict()) for row in history]


def test_runs_and_show_need_neither_java_nor_numba(tmp_path):
    store = unpacked("store-1-unfinished", tmp_path / "store")
    (tmp_path / "numba.py").write_text("raise ImportError")
    bare = {"cwd": tmp_path, "JAVA_HOME": str(tmp_path)}
    row = json.loads(cli("runs", f"--store={store}", "--json", **bare).stdout)[0]
    assert (row["status"], row["fitness"]) == ("running", None)
    assert "has not finished" in cli("show", row["run_id"], f"--store={store}", **bare).stdout
