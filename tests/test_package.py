"""What holds for the package as a whole."""

import ast
from pathlib import Path

import nodecover

PROJECT = Path(__file__).parents[1]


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
        "createTempView",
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
