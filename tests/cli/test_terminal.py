import pytest
from builders import cli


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
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []
