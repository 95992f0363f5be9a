"""Options, the command line and set-up: all that happens before a JVM starts."""

import ast
import hashlib
import subprocess
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
from builders import cli

import nodecover
from nodecover import InputError, SetupError, config
from nodecover.api import keywords
from nodecover.cli import job
from nodecover.cli.commands import commands
from nodecover.config import Settings, Stopping, describe, read_config
from nodecover.runner.stopping import stop_reason
from nodecover.session import jars

PROJECT = Path(__file__).parents[1]


def test_numbers_are_taken_as_people_write_them():
    given = Settings.parse(
        {
            "budget": "2.5%",
            "time_limit": "1h30m",
            "task_links": "20M",
            "holdout": "10%",
            "users": "",
        }
    )
    assert (given.users_to_choose(1000), given.time_limit, given.task_links) == (
        25,
        5400,
        20_000_000,
    )
    assert (given.holdout, given.users, given.users_to_choose(3)) == (0.1, None, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": None}, "--budget is required"),
        *(({"budget": bad}, "--budget") for bad in (0, -1, 1.5, "0%", "101%", "many", True)),
        ({"populaton": 3}, "Did you mean population"),
        ({"population": 1}, "--population 1"),
        ({"mutation": "nan"}, "--mutation"),
        ({"holdout": "100%"}, "--holdout"),
        ({"holdout": "10"}, "write 10%"),
        ({"run_id": "job-{{job.run_id}"}, "not filled in"),
        ({"status_column": "s"}, "needs a users table"),
        ({"directed": True}, "or an activity log"),
        *(({name: "2.000"}, "could be 2000 or 2") for name in ("budget", "spend", "generations")),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Settings.parse({"budget": 1} | options)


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


@pytest.mark.parametrize(
    ("typed", "model"),
    [
        (keywords.RunKeywords, Settings),
        (keywords.ResumeKeywords, config.Resuming),
        (keywords.TrainKeywords, config.Training),
        (keywords.ScoreKeywords, config.Scoring),
    ],
)
def test_the_typed_keywords_are_the_options(typed, model):
    assert typed.__annotations__.keys() == model.model_fields.keys()
    for name, field in model.model_fields.items():
        assert set(choices(field.annotation)) == set(choices(typed.__annotations__[name])), name


def choices(kind):
    return (
        get_args(kind)
        if get_origin(kind) is Literal
        else [c for k in get_args(kind) for c in choices(k)]
    )


def test_every_public_name_is_there():
    assert all(getattr(nodecover, name) for name in nodecover.__all__)


def test_a_runs_file_does_not_send_another_commands_output_to_the_runs_export(tmp_path):
    (file := tmp_path / "run.toml").write_text(
        'budget = 5\nlinks = "links.csv"\nmodel = "m"\nout = "chosen.csv"'
    )
    for command in (["score", "links.csv"], ["generate", "--links=9"]):
        with pytest.raises(InputError, match="--out is required"):
            job([*command, f"--config={file}"])


@pytest.mark.parametrize(
    ("targets", "message"),
    [({"out": "a.csv", "lists": "./a.csv"}, "one place"), ({"out": "./links.csv"}, "the input")],
)
def test_an_export_replaces_neither_the_other_nor_the_input(targets, message):
    with pytest.raises(InputError, match=message):
        nodecover.run("links.csv", budget=1, **targets)


def test_an_option_that_has_no_effect_is_named():
    given = Settings(budget=1, users="u", as_of="2026-01-01", segment_column="s")
    assert given.unused() == ["--as-of has no effect without --churn-days."]


def test_credentials_are_not_kept():
    assert describe("s3a://key:se/cr@et@bucket/links?sig=abc") == "s3a://***@bucket/links?***"
    assert describe("abfss://data@account.example/links") == "abfss://data@account.example/links"
    assert (
        "secret" not in Settings(budget=1, users="s3a://key:secret@bucket/users").model_dump_json()
    )
    assert "secret" not in str(InputError("No file at s3a://key:secret@bucket/users."))


def test_each_stopping_rule_gives_its_reason():
    rules = Stopping(generations=5, patience=2, tolerance=0.01, time_limit=60)
    assert stop_reason([1, 2, 2], 10, 0, rules) is None
    assert stop_reason([1, 2, 2, 2], 10, 0, rules) == "patience"
    assert stop_reason([1, 9.9], 10, 0, rules) == "tolerance"
    assert stop_reason([1, 2, 3, 4, 5, 6], None, 0, rules) == "generations"
    assert stop_reason([1], None, 61, rules) == "time_limit"
    assert stop_reason([2] * 5, None, 0, Stopping(generations=5, patience=0)) is None


def test_help_needs_no_pyspark():
    code = "import sys, nodecover.cli as c; c.job(['run', '--help']); assert 'pyspark' not in sys.modules"
    assert (
        "--budget"
        in subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout
    )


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


def test_the_jars_come_from_a_maven_mirror_or_a_folder(tmp_path, monkeypatch):
    for name in (
        "NODECOVER_JARS",
        "NODECOVER_MAVEN_REPOSITORY",
        "DEFAULT_ARTIFACT_REPOSITORY",
        "XDG_CACHE_HOME",
    ):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".m2").mkdir()
    mirror = f"<mirror><mirrorOf>*</mirrorOf><url>{(tmp_path / 'mirror').as_uri()}</url></mirror>"
    (tmp_path / ".m2" / "settings.xml").write_text(
        f"<settings xmlns='x'><mirrors>{mirror}</mirrors></settings>"
    )
    with pytest.raises(SetupError, match="NODECOVER_MAVEN_REPOSITORY"):
        jars.delta_jars()
    for artifact, release in jars.artifacts():
        (folder := tmp_path / "mirror/io/delta" / artifact / release).mkdir(parents=True)
        (folder / f"{artifact}-{release}.jar").write_bytes(b"jar")
        (folder / f"{artifact}-{release}.jar.sha1").write_text(hashlib.sha1(b"jar").hexdigest())
    fetched = jars.delta_jars()
    assert [jar.read_bytes() for jar in fetched] == [b"jar"] * 2
    monkeypatch.setenv("NODECOVER_JARS", str(fetched[0].parent))
    assert jars.delta_jars() == fetched
    monkeypatch.setenv("NODECOVER_JARS", str(tmp_path))
    with pytest.raises(SetupError, match="has no delta-spark"):
        jars.delta_jars()


def test_the_library_makes_no_call_that_serverless_compute_bans():
    banned = {
        "rdd",
        "sparkContext",
        "_jvm",
        "_jdf",
        "_jsc",
        "_sc",
        "cache",
        "persist",
        "checkpoint",
        "localCheckpoint",
    }
    banned |= {
        "toPandas",
        "toLocalIterator",
        "createTempView",
        "createOrReplaceTempView",
        "set",
        "DeltaTable",
    }
    for file in (PROJECT / "nodecover").rglob("*.py"):
        used = {
            node.attr
            for node in ast.walk(ast.parse(file.read_text()))
            if isinstance(node, ast.Attribute)
        }
        assert not used & banned, file


def test_the_docs_list_every_command_and_flag():
    text = (PROJECT / "docs" / "options.md").read_text()
    flags = {
        p.opts[0]
        for command in commands.commands.values()
        for p in command.params
        if p.opts[0].startswith("--")
    }
    assert [name for name in [*commands.commands, *flags] if f"`{name}" not in text] == []
