import subprocess
import sys
from pathlib import Path

from nodecover.cli.commands import commands

PROJECT = Path(__file__).parents[2]


def test_help_needs_no_pyspark():
    code = "import sys, nodecover.cli as c; c.job(['run', '--help']); assert 'pyspark' not in sys.modules"
    assert (
        "--budget"
        in subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout
    )


def test_the_docs_list_every_command_and_flag():
    text = (PROJECT / "docs" / "options.md").read_text()
    flags = {
        p.opts[0]
        for command in commands.commands.values()
        for p in command.params
        if p.opts[0].startswith("--")
    }
    assert [name for name in [*commands.commands, *flags] if f"`{name}" not in text] == []
