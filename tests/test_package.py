"""What holds for the package as a whole."""

import ast
import subprocess
import zipfile

import pytest
from installing import PROJECT

import nodecover


@pytest.mark.slow
def test_the_wheel_holds_every_tracked_file_of_the_package_and_the_sql(wheel):
    if not (PROJECT / ".git").exists():
        pytest.skip("This is no Git checkout.")
    command = ["git", "ls-files", "nodecover", "sql"]
    tracked = subprocess.check_output(command, cwd=PROJECT, text=True).splitlines()
    expected = {f"nodecover/{name.removeprefix('nodecover/')}" for name in tracked}
    with zipfile.ZipFile(wheel) as archive:
        assert expected and not expected - set(archive.namelist())


def test_every_public_name_is_there():
    assert all(getattr(nodecover, name) for name in nodecover.__all__)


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
        "createOrReplaceTempView",
        "DeltaTable",
    }
    for file in (PROJECT / "nodecover").rglob("*.py"):
        used = {
            node.attr
            for node in ast.walk(ast.parse(file.read_text()))
            if isinstance(node, ast.Attribute)
        }
        assert not used & banned and "conf.set(" not in file.read_text(), file
