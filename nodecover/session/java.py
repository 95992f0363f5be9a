"""Find a Java that Spark runs on, or install one from conda-forge into this Python's folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from nodecover.errors import SetupError
from nodecover.session.installation import spark_line

OWN = Path(sys.prefix, "java")
INSTALLERS = ("micromamba", "mamba", "conda")
_OLDEST = 17
# For each minor version of Spark, the newest Java that it runs on. From 23 on, the older Hadoop fails at once.
_NEWEST = {"4.0": 22, "4.1": 22}
_NEWEST_TRIED = 25
_FIX = (
    "Install Java 17 or 21 (`sudo apt install default-jre-headless`, "
    "`brew install openjdk@17`) and put it on PATH or in JAVA_HOME."
)


def require_java() -> None:
    """Check the Java in JAVA_HOME, or else the one that `provide_java` installed, or else PATH's."""
    if not os.environ.get("JAVA_HOME") and _java_in(OWN):
        os.environ["JAVA_HOME"] = str(OWN)
    home = os.environ.get("JAVA_HOME")
    java = _java_in(home)
    fix = f"{_FIX} Or unset JAVA_HOME, to use {OWN}." if _java_in(OWN) else _FIX
    if java is None:
        raise SetupError(
            f"Spark needs Java, and {f'JAVA_HOME {home}' if home else 'PATH'} has none. {fix}"
        )
    release, output = _release(java)
    if release < _OLDEST:
        raise SetupError(f"Spark cannot run on {java}: {output}. {fix}")
    if release > _NEWEST.get(spark := spark_line(), release):
        raise SetupError(
            f"Spark {spark} cannot run on Java {release} ({java}). {fix} Spark 4.2 runs on Java 25."
        )


def provide_java() -> str:
    """Return the value for JAVA_HOME, after installing Java if that is needed and possible."""
    home = os.environ.get("JAVA_HOME", "")
    newest = _NEWEST.get(spark_line(), _NEWEST_TRIED)
    if (java := _java_in(home)) and _OLDEST <= _release(java)[0] <= newest:
        return home
    installer = next(filter(None, map(shutil.which, INSTALLERS)), None)
    if installer and not _java_in(OWN):
        print(f"Installing Java {_OLDEST} from conda-forge into {OWN}.", file=sys.stderr)
        shutil.rmtree(OWN, ignore_errors=True)  # what an interrupted try has left
        create = [installer, "create", "--quiet", "--yes", "--prefix", str(OWN)]
        packages = ["--override-channels", "--channel", "conda-forge", f"openjdk={_OLDEST}"]
        if subprocess.run([*create, *packages], stdout=sys.stderr, check=False).returncode:
            shutil.rmtree(OWN, ignore_errors=True)
            raise SetupError(f"{installer} could not install Java. {_FIX}")
    if _java_in(OWN):
        return str(OWN)
    try:
        require_java()
    except SetupError as error:
        raise SetupError(
            f"{error} With {' or '.join(INSTALLERS)} on PATH, `make` installs Java for you."
        ) from None
    return home


def _java_in(home: str | Path | None) -> str | None:
    """Return the path of `java` in `home`, or on PATH if there is no home."""
    return shutil.which("java", path=str(Path(home, "bin")) if home else None)


def _release(java: str) -> tuple[int, str]:
    """Return Java's major version, or 0 if it does not run, and the first line of its output."""
    try:
        process = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    except OSError as error:
        return 0, str(error.strerror)
    match = re.search(r'version "(\d+)', process.stderr)
    return int(match[1]) if match else 0, process.stderr.strip().partition("\n")[0]
