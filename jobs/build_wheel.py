"""Build the wheel for Databricks into jobs/dist, or into the folder given.

It is the ordinary wheel without its dependencies on pyspark and delta-spark: the runtime brings its
own, and installing either breaks the session.

Compute caches a wheel by its version, so the version ends in a digest of the code, as in 0.4.0+h3f9a...
Earlier wheels are removed, since the bundle takes every wheel in the folder.
"""

import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]


def build(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as copy:
        for name in ("nodecover", "sql"):
            shutil.copytree(
                PROJECT / name, Path(copy, name), ignore=shutil.ignore_patterns("__pycache__")
            )
        for name in ("README.md", "LICENSE"):
            shutil.copy(PROJECT / name, copy)
        project = (PROJECT / "pyproject.toml").read_text(encoding="utf-8")
        without_spark = re.sub(r'(?m)^ +"(pyspark|delta-spark)\b.*\n', "", project)
        Path(copy, "pyproject.toml").write_text(without_spark, encoding="utf-8")
        stamp(Path(copy))
        for earlier in folder.glob("nodecover-*.whl"):
            earlier.unlink()
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir"]
        subprocess.run([*pip, str(folder), copy], check=True)


def stamp(project: Path) -> None:
    digest = hashlib.sha256()
    for file in sorted(path for path in project.rglob("*") if path.is_file()):
        digest.update(file.relative_to(project).as_posix().encode() + file.read_bytes())
    package = project / "nodecover" / "__init__.py"
    stamped = re.sub(
        r'(?m)^(__version__ = ".*)"',
        rf'\1+h{digest.hexdigest()[:12]}"',
        package.read_text(encoding="utf-8"),
    )
    package.write_text(stamped, encoding="utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]) if len(sys.argv) > 1 else PROJECT / "jobs" / "dist")
