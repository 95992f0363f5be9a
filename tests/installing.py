"""The wheel, built and installed as a user has it, where the checkout cannot be imported."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

from builders import clean_environment

PROJECT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def user_environment(**variables):
    """Return this process's variables, without those that lead to its Spark or to the checkout."""
    environment = clean_environment()
    environment.pop("PYTHONPATH", None)
    return environment | variables


def build_wheel(folder):
    command = [*PIP, "wheel", "--no-deps", "--wheel-dir", folder, PROJECT]
    subprocess.run(command, env=user_environment(), check=True)


def install_wheel(wheel, prefix):
    """Make a virtual environment that holds the wheel and borrows this one's dependencies."""
    venv.create(prefix, symlinks=True)
    python = prefix / "bin/python"
    command = [*PIP, "--python", python, "install", "--no-deps", "--no-index", wheel]
    subprocess.run(command, env=user_environment(), check=True)
    [packages] = prefix.glob("lib/*/site-packages")
    # Python does not read the .pth files of a folder that is added in this way, so the editable
    # install stays out.
    (packages / "dependencies.pth").write_text(os.linesep.join(site.getsitepackages()))
    copy_kernels(prefix)


def copy_kernels(prefix):
    """Give an installed copy the kernels that the checkout has compiled so far.

    Their names hold a digest of the solver's source, so a kernel of other source is never loaded.
    """
    [package] = prefix.glob("lib/*/site-packages/nodecover")
    for stale in package.rglob("*.nb[ci]"):
        stale.unlink()
    for kernel in (PROJECT / "nodecover").rglob("*.nb[ci]"):
        target = package / kernel.relative_to(PROJECT / "nodecover")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(kernel, target)


def assert_uses_the_wheel(session, python):
    """Check where a prompt's process, and a worker of its Spark, import nodecover from."""
    code = """if True:
        from importlib import import_module
        from pyspark.sql import SparkSession, functions
        def location():
            return import_module("nodecover").__file__
        rows = SparkSession.getActiveSession().range(1)
        print(location(), rows.select(functions.udf(location)()).first()[0], sep="\\n")"""
    driver, worker = map(Path, session.execute(code).splitlines())
    assert driver == worker and driver.is_relative_to(python.parents[1])
