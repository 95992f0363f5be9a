"""A spark-submit command with Delta, and with a cloud's connector if a path needs it.

spark-submit lets a second `--jars` or `--conf` replace the first, and either replace a default. So
our lists are joined to the user's, and our other settings are given only where the user has none.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from nodecover.config import read_config
from nodecover.session.capacity import POOL_SETTING
from nodecover.session.clouds import CLOUDS, clouds_named
from nodecover.session.installation import spark_home
from nodecover.session.jars import DELTA_SETTINGS, delta_artifacts, fetched

_DEFAULTS = {
    **DELTA_SETTINGS,
    "spark.databricks.delta.snapshotPartitions": "2",
    "spark.log.level": "WARN",
}
_FLAGS = {"--jars": "spark.jars", "--packages": "spark.jars.packages"}
_EXTENSIONS = "spark.sql.extensions"


def submit_command(options: Sequence[str], application: str, arguments: Sequence[str]) -> list[str]:
    """`options` are for spark-submit, and `arguments` for nodecover."""
    theirs = _settings(options)
    brought = " ".join(theirs.get(name, "") for name in _FLAGS.values())
    ours, needed = dict(_DEFAULTS), [] if "delta-spark" in brought else delta_artifacts()
    if "spark.executor.pyspark.memory" in theirs:
        ours[POOL_SETTING] = "system"
    for name in clouds_named(*arguments, *_filed(arguments)):
        if connector := CLOUDS[name].artifacts():
            ours |= CLOUDS[name].settings()
            needed += [] if connector[0].name in brought else connector
    added = {name: value for name, value in ours.items() if name not in theirs}
    added[_EXTENSIONS] = _joined(ours[_EXTENSIONS], theirs.get(_EXTENSIONS, ""))
    jars = _joined(*map(str, fetched(needed)), theirs.get("spark.jars", ""))
    return [
        str(spark_home() / "bin" / "spark-submit"),
        *options,
        *(["--jars", jars] if jars else []),
        *(part for name, value in added.items() for part in ("--conf", f"{name}={value}")),
        application,
        *arguments,
    ]


def _settings(options: Sequence[str]) -> dict[str, str]:
    """As spark-submit ranks them: its defaults, a file of properties, `--conf`, and then flags."""
    given = list(_flag_values(options))
    conf = Path(os.environ.get("SPARK_CONF_DIR") or spark_home() / "conf")
    files = [Path(value) for flag, value in given if flag == "--properties-file"][-1:]
    if not files or "--load-spark-defaults" in options:
        files.insert(0, conf / "spark-defaults.conf")
    settings: dict[str, str] = {}
    for file in files:
        with suppress(OSError):  # spark-submit reports it
            text = re.sub(r"\\\n\s*", "", file.read_text(errors="replace"))
            settings |= re.findall(r"(?m)^[ \t]*(spark\.[^\s=:]+)[ \t=:]*(.*?)[ \t]*$", text)
    settings |= (value.partition("=")[::2] for flag, value in given if flag in ("--conf", "-c"))
    for flag, value in given:
        if flag == "--jars":  # of several, none is lost
            settings["--jars"] = value = _joined(settings.get("--jars", ""), value)
        if flag in _FLAGS:
            settings[_FLAGS[flag]] = value
    return settings


def _flag_values(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each word with what follows it, after a space or an equals sign."""
    for word, following in zip(words, [*words[1:], ""], strict=False):
        flag, is_joined, value = word.partition("=")
        yield (flag, value) if is_joined and word.startswith("--") else (word, following)


def _filed(arguments: Sequence[str]) -> list[object]:
    files = (value for flag, value in _flag_values(arguments) if flag == "--config" and value)
    return [value for file in files if Path(file).is_file() for value in read_config(file).values()]


def _joined(*lists: str) -> str:
    return ",".join(dict.fromkeys(item for items in lists for item in items.split(",") if item))
