import pytest
from readers import write

import nodecover
from nodecover import InputError
from nodecover.cli import job
from nodecover.output.exports.overwriting import protect_inputs


@pytest.mark.parametrize(
    ("targets", "message"),
    [({"out": "a.csv", "lists": "./a.csv"}, "one place"), ({"out": "./links.csv"}, "the input")],
)
def test_an_export_replaces_neither_the_other_nor_the_input(
    targets, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "links.csv", "1,2")
    with pytest.raises(InputError, match=message):
        nodecover.run("links.csv", budget=1, **targets)


def test_no_spelling_of_a_path_lets_an_export_replace_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = write(tmp_path / "data" / "a b.csv", "1")
    (tmp_path / "alias").symlink_to("data")
    (tmp_path / "hard.csv").hardlink_to(file)
    for source, target in (
        (file.as_uri(), "alias/../data/a b.csv"), ("alias/a b.csv", file), (file, "hard.csv"),
        ("data", file), ("data", "data/new.csv"), ("d*/*.csv", "data/new.csv"), ("al*/*.csv", file),
        (file, "data"), ("game.Links", "spark_catalog.`game`.links"), ("s3://b/x/", "s3a://k:s@b//x"),
    ):  # fmt: skip
        with pytest.raises(InputError, match="the input"):
            protect_inputs([source], target)
    protect_inputs([file, "data/*.tsv", "1,2,3", [1], "game.links"], "data/new.csv", "game.chosen")


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            f"run l.csv --budget 1 --{name} a.csv --lists ./a.csv"
            for name in ("users", "include", "exclude", "compare")
        ),
        "score a.csv --model m --out ./a.csv",
        "generate --links 9 --config a.csv --out a.csv",
    ],
)
def test_every_command_protects_every_input_before_it_starts(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a.csv", "seed: 1")
    write(tmp_path / "l.csv", "1,2")
    with pytest.raises(InputError, match="replace the input"):
        job(arguments.split())
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "l.csv"}
