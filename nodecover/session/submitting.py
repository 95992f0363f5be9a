"""Build a spark-submit command with Delta, and with a cloud's connector if a path needs it.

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
from nodecover.session.jars import DELTA_SETTINGS, delta_artifacts, fetch_jars

_DEFAULTS = {
    **DELTA_SETTINGS,
    "spark.databricks.delta.snapshotPartitions": "2",
    "spark.log.level": "WARN",
}
_FLAGS = {"--jars": "spark.jars", "--packages": "spark.jars.packages"}
_EXTENSIONS = "spark.sql.extensions"


def submit_command(options: Sequence[str], application: str, arguments: Sequence[str]) -> list[str]:
    """Return the command line. `options` are for spark-submit, and `arguments` for nodecover."""
    user_settings = _user_settings(options)
    user_jars = " ".join(user_settings.get(name, "") for name in _FLAGS.values())
    defaults = dict(_DEFAULTS)
    needed = [] if "delta-spark" in user_jars else delta_artifacts()
    if "spark.executor.pyspark.memory" in user_settings:
        defaults[POOL_SETTING] = "system"
    for name in clouds_named(*arguments, *_config_values(arguments)):
        if connector := CLOUDS[name].artifacts():
            defaults |= CLOUDS[name].settings()
            if connector[0].name not in user_jars:
                needed += connector
    added = {name: value for name, value in defaults.items() if name not in user_settings}
    added[_EXTENSIONS] = _joined(defaults[_EXTENSIONS], user_settings.get(_EXTENSIONS, ""))
    jars = _joined(*map(str, fetch_jars(needed)), user_settings.get("spark.jars", ""))
    command = [str(spark_home() / "bin" / "spark-submit"), *options]
    if jars:
        command += ["--jars", jars]
    for name, value in added.items():
        command += ["--conf", f"{name}={value}"]
    return [*command, application, *arguments]


def _user_settings(options: Sequence[str]) -> dict[str, str]:
    """Return the user's settings. Flags override `--conf`, then a properties file, then defaults."""
    flags = list(_flag_values(options))
    conf = Path(os.environ.get("SPARK_CONF_DIR") or spark_home() / "conf")
    files = [Path(value) for flag, value in flags if flag == "--properties-file"][-1:]
    if not files or "--load-spark-defaults" in options:
        files.insert(0, conf / "spark-defaults.conf")
    settings: dict[str, str] = {}
    for file in files:
        with suppress(OSError):  # spark-submit reports it
            text = re.sub(r"\\\n\s*", "", file.read_text(errors="replace"))
            settings |= re.findall(r"(?m)^[ \t]*(spark\.[^\s=:]+)[ \t=:]*(.*?)[ \t]*$", text)
    settings |= (value.partition("=")[::2] for flag, value in flags if flag in ("--conf", "-c"))
    for flag, value in flags:
        if flag == "--jars":  # of several, none is lost
            settings["--jars"] = value = _joined(settings.get("--jars", ""), value)
        if flag in _FLAGS:
            settings[_FLAGS[flag]] = value
    return settings


def _flag_values(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each word with the value that follows it, after a space or an equals sign."""
    for word, following in zip(words, [*words[1:], ""], strict=False):
        flag, is_joined, value = word.partition("=")
        yield (flag, value) if is_joined and word.startswith("--") else (word, following)


def _config_values(arguments: Sequence[str]) -> list[object]:
    """Return the values in the files that `--config` names."""
    files = (value for flag, value in _flag_values(arguments) if flag == "--config" and value)
    return [value for file in files if Path(file).is_file() for value in read_config(file).values()]


def _joined(*lists: str) -> str:
    """Join comma-separated lists, without duplicates."""
    return ",".join(dict.fromkeys(item for items in lists for item in items.split(",") if item))
