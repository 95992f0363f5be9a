import pytest

from nodecover import InputError
from nodecover.cli import job


def test_a_runs_file_does_not_send_another_commands_output_to_the_runs_export(tmp_path):
    (file := tmp_path / "run.toml").write_text(
        'budget = 5\nlinks = "links.csv"\nmodel = "m"\nout = "chosen.csv"'
    )
    for command in (["score", __file__], ["generate", "--links=9"]):
        with pytest.raises(InputError, match="--out is required"):
            job([*command, f"--config={file}"])
