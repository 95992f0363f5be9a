import os
import subprocess
import sys
import tempfile

import pytest

from nodecover.session import scratch

HOLDER = """if True:
    import pathlib, sys
    from nodecover.session.scratch import new_folder
    (new_folder("test", *map(pathlib.Path, sys.argv[1:])) / "rows").write_text("ann")
    print(flush=True)
    sys.stdin.read()"""


@pytest.mark.parametrize("has_parent", [False, True])
def test_a_folder_goes_once_its_process_is_dead_and_no_sooner(tmp_path, monkeypatch, has_parent):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    parent = [tmp_path] if has_parent else []
    foreign = {tmp_path / "nodecover-store", tmp_path / ".nodecover-settings"}
    for folder in foreign:
        folder.mkdir()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", HOLDER, *parent]
    with subprocess.Popen(command, env=environment, **pipes) as holder:
        holder.stdout.readline()
        scratch.clear_abandoned(*parent)
        (rows,) = tmp_path.glob("*/rows")
        assert rows.read_text() == "ann" and rows.parent.name.startswith(".") == has_parent
        holder.kill()
    with scratch.temporary_folder("test", *parent) as own:
        assert {*tmp_path.iterdir()} == {own, *foreign}
    assert {*tmp_path.iterdir()} == foreign
