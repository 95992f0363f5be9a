import json
import os
import select
import subprocess
import sys

import pytest
from builders import clean_environment, cli

from nodecover.cli.terminal import explain_failure


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--budget", "0"], 2, "--budget 0"),
        (["--bugdet", "1"], 2, "--budget"),
        (["--budget", "1"], 1, "Install Java 17"),
    ],
)
def test_the_command_line_fails_with_one_message_and_no_litter(tmp_path, arguments, code, message):
    done = cli("run", __file__, *arguments, "--json", cwd=tmp_path, JAVA_HOME=str(tmp_path))
    ((key, said),) = json.loads(done.stdout).items()
    assert (done.returncode, key) == (code, "error") and message in said
    assert message in done.stderr and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="It has no pseudo-terminals")
def test_a_terminal_shows_the_step_and_its_counts_while_stderr_leads_elsewhere():
    import pty

    program = """if True:
        import os, sys
        from nodecover.cli.terminal import showing_progress
        from nodecover.progress import phase
        with showing_progress(None, True), phase("Counting [bold]", size="7 links"):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            sys.stdin.read()"""
    screen, terminal = pty.openpty()
    environment = clean_environment(TERM="xterm", COLUMNS="120")
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stderr=terminal, env=environment
    ) as child:
        shown = ""
        while shown.count(" so far") < 3 and select.select([screen], [], [], 60)[0]:
            shown += os.read(screen, 4096).decode(errors="replace")
        child.stdin.close()
    assert shown.count("Counting [bold]") >= 3
    assert "7 links, " in shown


def test_only_an_error_that_is_our_fault_says_so(capsys):
    assert explain_failure(AssertionError(), verbose=False) == 1
    assert "a fault in nodecover" in (ours := capsys.readouterr().err) and "AssertionError" in ours
    assert explain_failure(OSError(28, "No space left on device"), verbose=False) == 1
    assert "fault" not in (theirs := capsys.readouterr().err) and "No space left" in theirs
