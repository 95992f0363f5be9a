import shlex

import pytest
from builders import unpacked
from readers import write

from nodecover import InputError
from nodecover.cli import job


class SparkStartedError(Exception):
    pass


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    def start(**_how):
        raise SparkStartedError

    monkeypatch.setattr("nodecover.session.find_session", start)
    monkeypatch.setattr("nodecover.store.refusals.needs_local_session", lambda: True)
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "links.csv", "active,churned\n1,2")
    unpacked("store-1", tmp_path / "nodecover-store")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        *((f"{name} gone", "has no run gone") for name in ("show", "resume", "verify")),
        ("export gone --out chosen.csv", "has no run gone"),
        ("report memetic gone", "has no run gone"),
        ("lift gone --returned 1,2", "has no run gone"),
        ("sql runs --run-id gone", "has no run gone"),
        ("prune --runs memetic,gone", "has no run gone"),
        ("run links.csv --budget 1 --cooldown gone", "has no run gone"),
        ("show memetic --store elsewhere", "has no run memetic"),
        ("run gone.csv --budget 1", "no file at .*gone.csv"),
        ("run 'gone/*.csv' --budget 1", "no file at .*gone"),
        *(
            (f"run links.csv --budget 1 --{name} gone.csv", "no file at .*gone.csv")
            for name in ("users", "include", "exclude", "compare")
        ),
        ("inspect gone.xlsx#March", "no file at .*gone.xlsx"),
        ("train gone.csv --label clicked --model m", "no file at .*gone.csv"),
        ("score gone.csv --model m --out scored.csv", "no file at .*gone.csv"),
        ("lift memetic --returned gone.csv", "no file at .*gone.csv"),
        ("run links.csv --budget 1 --out chosen.xlsx", "Cannot export"),
        ("export memetic --out s3://bucket/chosen.xlsx", "Cannot export"),
        ("export memetic --lists links.csv/lists.csv", "no writable folder"),
        ("generate --links 9 --out links.csv/more.csv", "no writable folder"),
        ("report memetic --out links.csv/page.html", "no writable folder"),
        ("report memetic --out s3://bucket/page.html", "on this machine"),
        ("run links.csv --budget 1 --store links.csv/store", "Cannot write to the store"),
        ("runs --store links.csv", "is a file"),
        ("run s3a://key:secret@bucket/links --budget 1", r"s3a://\*\*\*@bucket/links has a key"),
    ],
)
def test_a_mistake_is_refused_before_spark_starts(tmp_path, command, message):
    with pytest.raises(InputError, match=message):
        job(shlex.split(command))
    assert {path.name for path in tmp_path.iterdir()} == {"links.csv", "nodecover-store"}


@pytest.mark.parametrize(
    "command",
    [
        "run 'l*.csv' --budget 1 --run-id new --include ann --exclude 1.5,2 --out new/chosen.csv",
        "run game.links --budget 1 --users users --store spark_catalog.recall --cooldown last",
        "run s3://bucket/links --budget 1 --cooldown memetic",
        "show anything --store s3://bucket/store",
        "generate --links 9 --out new.parquet",
    ],
)
def test_what_only_spark_can_tell_is_let_through(command):
    with pytest.raises(SparkStartedError):
        job(shlex.split(command))
