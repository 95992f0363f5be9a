"""Delta's two JARs, from a folder, the cache or a Maven repository.

They are fetched directly because Ivy would add some thirty JARs that Spark already has, and would
report a failure only as a gateway that exited.
"""

import base64
import hashlib
import os
import tempfile
import urllib.parse
import urllib.request
from http.client import HTTPException
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from xml.etree import ElementTree

import platformdirs

from nodecover.errors import SetupError
from nodecover.progress import log

CENTRAL = "https://repo.maven.apache.org/maven2"


def delta_jars() -> list[Path]:
    given = os.environ.get("NODECOVER_JARS")
    folder = Path(given).expanduser().absolute() if given else _cache()
    jars = []
    for artifact, release in artifacts():
        jar = folder / f"{artifact}-{release}.jar"
        if not jar.is_file():
            if given:
                raise SetupError(
                    f"NODECOVER_JARS is {folder}, which has no {jar.name}. Copy "
                    f"io.delta:{artifact}:{release} there, or unset it to have the JARs downloaded."
                )
            _download(f"io/delta/{artifact}/{release}/{jar.name}", jar)
        jars.append(jar)
    return jars


def artifacts() -> list[tuple[str, str]]:
    """The Maven artifacts that match the installed pyspark and delta-spark."""
    try:
        delta, spark = version("delta-spark"), ".".join(version("pyspark").split(".")[:2])
    except PackageNotFoundError as missing:
        raise SetupError(f"{missing}. Run: pip install pyspark delta-spark") from None
    name = "delta-spark_2.13" if delta.startswith("4.0.") else f"delta-spark_{spark}_2.13"
    return [(name, delta), ("delta-storage", delta)]


def _cache() -> Path:
    return platformdirs.user_cache_path("nodecover") / "jars"


def _repository() -> str:
    for name in ("NODECOVER_MAVEN_REPOSITORY", "DEFAULT_ARTIFACT_REPOSITORY"):
        if os.environ.get(name):
            return os.environ[name]
    try:
        settings = ElementTree.parse(Path.home() / ".m2" / "settings.xml")
    except (OSError, ElementTree.ParseError):
        return CENTRAL
    for mirror in settings.iterfind(".//{*}mirror"):
        mirrored = {name.strip() for name in mirror.findtext("{*}mirrorOf", "").split(",")}
        if mirrored & {"*", "central", "external:*"} and "!central" not in mirrored:
            return mirror.findtext("{*}url", CENTRAL).strip()
    return CENTRAL


def _download(path: str, jar: Path) -> None:
    log.info("Downloading %s", jar.name)
    repository = _repository().rstrip("/")
    try:
        content = _get(f"{repository}/{path}")
        expected = _get(f"{repository}/{path}.sha1")[:40].decode().lower()
        if hashlib.sha1(content, usedforsecurity=False).hexdigest() != expected:
            raise OSError("its checksum does not match")
        jar.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=jar.parent, delete=False) as partial:
            partial.write(content)
        Path(partial.name).chmod(0o644)
        Path(partial.name).replace(jar)
    except (OSError, ValueError, HTTPException) as error:
        raise SetupError(
            f"Delta's {jar.name} could not be fetched from {repository} ({error}). Set "
            "NODECOVER_MAVEN_REPOSITORY to your Maven mirror, or NODECOVER_JARS to a folder that "
            f"holds {' and '.join(f'{name}-{release}.jar' for name, release in artifacts())}."
        ) from None


def _get(url: str) -> bytes:
    parts = urllib.parse.urlsplit(url if "://" in url else Path(url).absolute().as_uri())
    login, _, host = parts.netloc.rpartition("@")
    request = urllib.request.Request(parts._replace(netloc=host).geturl())
    if login:
        token = base64.b64encode(urllib.parse.unquote(login).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    with urllib.request.urlopen(request, timeout=60) as response:
        return bytes(response.read())
