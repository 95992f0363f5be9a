import os
import subprocess
import sys

from nodecover.output.exports.scratch import scratch_in

KILLED = """if True:
    import os, pathlib, sys
    from nodecover.output.exports.scratch import scratch_in
    with scratch_in(pathlib.Path(sys.argv[1])) as scratch:
        (scratch / "rows").write_text("ann,bo")
        os.kill(os.getpid(), 9)"""


def test_the_next_export_removes_what_a_killed_one_left_and_nothing_else(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False)
    (killed,) = tmp_path.iterdir()
    idle, busy, foreign = (
        tmp_path / f".nodecover-{n}" for n in ("abcd1234", "abcd5678", "settings")
    )
    for folder, name in ((idle, "rows"), (busy, "rows"), (foreign, "mine")):
        (folder / name).mkdir(parents=True)
        for path in (folder / name, folder) * (folder != busy):
            os.utime(path, (0, 0))
    with scratch_in(tmp_path) as first, scratch_in(tmp_path):
        assert first.exists() and not killed.exists()
    assert {*tmp_path.iterdir()} == {busy, foreign}
