"""Find the Spark that will run: the one in SPARK_HOME if that is set, or else pip's."""

import os
import re
from importlib.util import find_spec
from pathlib import Path

from nodecover.errors import SetupError


def spark_home() -> Path:
    if home := os.environ.get("SPARK_HOME"):
        return Path(home)
    package = find_spec("pyspark")
    if package is None or package.origin is None:
        raise SetupError("There is no Spark. Run `pip install pyspark`, or set SPARK_HOME.")
    return Path(package.origin).parent


def version_of(artifact: str) -> str | None:
    """Return the version of Spark's JAR whose name matches the pattern `artifact`, if any."""
    names = (jar.name for jar in sorted(spark_home().glob("jars/*.jar")))
    matches = (re.fullmatch(rf"{artifact}-(\d.*)\.jar", name) for name in names)
    return next((match[1] for match in matches if match), None)


def spark_line() -> str:
    """Return Spark's major and minor version, such as 4.2."""
    version = version_of(r"spark-core_[\d.]+")
    if version is None:
        raise SetupError(
            f"{spark_home()} has no jars/spark-core. Set SPARK_HOME to a Spark installation, or "
            "unset it to use pip's pyspark."
        )
    return ".".join(version.split(".")[:2])
