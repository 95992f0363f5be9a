import os
import subprocess
import sys
import tempfile

from nodecover.session import scratch

HOLDER = """if True:
    import sys
    from nodecover.session.scratch import new_folder
    (new_folder("snapshot") / "rows").write_text("ann")
    print(flush=True)
    sys.stdin.read()"""


def test_a_folder_goes_once_its_process_is_dead_and_no_sooner(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    old, recent, foreign = (
        tmp_path / f"nodecover-{n}" for n in ("scratch-a", "scratch-b", "store")
    )
    for folder in (old, recent, foreign):
        folder.mkdir()
    for folder in (old, foreign):
        os.utime(folder, (0, 0))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", HOLDER], env=environment, **pipes) as holder:
        holder.stdout.readline()
        scratch.clear_abandoned()
        assert [file.read_text() for file in tmp_path.glob("*/rows")] == ["ann"]
        holder.kill()
    scratch.clear_abandoned()
    assert {*tmp_path.iterdir()} == {recent, foreign}
