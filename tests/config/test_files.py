import pytest

from nodecover import InputError
from nodecover.config import Settings, read_config


def test_toml_and_yaml_give_the_same_settings(tmp_path):
    (tmp_path / "a.toml").write_text('budget = 5\nrun-id = "007"\nheader = false\ncooldown = ["a"]')
    (tmp_path / "a.yaml").write_text(
        "budget: 5\nrun_id: 007\nheader: no\ncooldown: [a]\nmodel: null"
    )
    assert Settings.parse(read_config(tmp_path / "a.toml")) == Settings.parse(
        read_config(tmp_path / "a.yaml")
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "budget: 2.000", "could be 2000 or 2"),
        ("a.toml", "budget = 2.000", "could be 2000 or 2"),
        ("a.yaml", "budget: 1\nexclude: a.csv\nexclude: b.csv", "exclude is given twice"),
        ("a.yaml", "budget: 1\nquota: {new: 1, new: 2}", "new is given twice"),
        ("a.toml", "budget = 1\nrun-id = 'a'\nrun_id = 'b'", "run_id is given twice"),
    ],
)
def test_a_config_file_that_could_mean_two_things_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        Settings.parse(read_config(tmp_path / name))
