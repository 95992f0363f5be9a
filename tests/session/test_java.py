"""Finding and installing Java, with scripts that answer as `java` and `conda` do."""

import os
import shutil
from contextlib import nullcontext

import pytest
from readers import write

from nodecover import SetupError
from nodecover.session import java


def script(path, text):
    write(path, f"#!/bin/sh\n{text}\n").chmod(0o755)
    return path


def java_of(home, version):
    return script(home / "bin/java", f"echo 'openjdk version \"{version}\"' >&2")


@pytest.fixture(autouse=True)
def bare_machine(tmp_path, monkeypatch):
    copy = shutil.which("cp")
    monkeypatch.setattr(java, "OWN", tmp_path / "own")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("JAVA_HOME", "")
    java_of(tmp_path / "package", "17.0.9")
    script(
        tmp_path / "installer", f'echo "$@" >>{tmp_path}/calls; {copy} -r {tmp_path}/package "$5"'
    )
    (tmp_path / "bin").mkdir()


@pytest.mark.parametrize("version", [None, "1.8.0_392", "11.0.2", "26"])
def test_without_a_usable_java_one_is_installed_once_and_then_used(tmp_path, version):
    (tmp_path / "installer").rename(tmp_path / "bin/conda")
    if version:
        java_of(tmp_path, version)
    assert java.provide_java() == java.provide_java() == str(tmp_path / "own")
    [call] = (tmp_path / "calls").read_text().splitlines()
    assert call.endswith("--override-channels --channel conda-forge openjdk=17")
    java.require_java()
    assert os.environ["JAVA_HOME"] == str(tmp_path / "own")


def test_a_usable_java_is_left_alone(tmp_path):
    (tmp_path / "installer").rename(tmp_path / "bin/micromamba")
    java_of(tmp_path, "21.0.4")
    assert java.provide_java() == "" and not (tmp_path / "calls").exists()


@pytest.mark.parametrize(
    ("spark", "is_usable"), [("4.0.1", False), ("4.1.1", False), ("4.2.0", True)]
)
def test_java_25_will_do_from_spark_4_2_on(tmp_path, monkeypatch, spark, is_usable):
    write(tmp_path / f"spark/jars/spark-core_2.13-{spark}.jar", "")
    monkeypatch.setenv("SPARK_HOME", str(tmp_path / "spark"))
    java_of(tmp_path, "25.0.1")
    with nullcontext() if is_usable else pytest.raises(SetupError, match="cannot run on Java 25"):
        java.require_java()
    (tmp_path / "installer").rename(tmp_path / "bin/conda")
    assert java.provide_java() == ("" if is_usable else str(tmp_path / "own"))


def test_with_no_installer_or_a_failing_one_the_error_says_what_to_install(tmp_path):
    with pytest.raises(SetupError, match=r"Install Java 17 .* micromamba"):
        java.provide_java()
    script(tmp_path / "bin/mamba", "exit 1")
    with pytest.raises(SetupError, match=r"could not install Java\. Install Java 17"):
        java.provide_java()
