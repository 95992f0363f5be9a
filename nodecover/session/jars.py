"""Get Delta's and the clouds' JARs from a folder, the cache or a Maven repository.

They are fetched directly because Ivy would add some thirty JARs that Spark already has, and would
report a failure only as a gateway that exited.
"""

import base64
import hashlib
import os
import re
import shutil
import tempfile
import urllib.parse
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast
from xml.etree import ElementTree

import platformdirs

from nodecover.errors import SetupError
from nodecover.progress import log
from nodecover.session.installation import spark_home, spark_line, version_of

CENTRAL = "https://repo.maven.apache.org/maven2"
DELTA_SETTINGS = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
# For each minor version of Spark, the oldest release of Delta that has a JAR for it.
FIRST_DELTA = {"4.0": "4.0.1", "4.1": "4.1.0", "4.2": "4.4.0"}
# For each release of Hadoop, the AWS SDK and the S3 accelerator that its connector was built with.
S3_LIBRARIES = {
    "3.4.1": ("2.24.6", None),
    "3.4.2": ("2.29.52", "1.2.1"),
    "3.4.3": ("2.35.4", "1.3.1"),
    "3.5.0": ("2.35.4", "1.3.1"),
}
GCS_CONNECTOR = "3.1.22"


class Artifact(NamedTuple):
    group: str
    name: str
    release: str
    classifier: str = ""

    @property
    def file(self) -> str:
        return "-".join(filter(None, self[1:])) + ".jar"

    @property
    def path(self) -> str:
        """Return the JAR's path within a Maven repository."""
        return "/".join([*self.group.split("."), self.name, self.release, self.file])


def delta_artifacts() -> list[Artifact]:
    """Return the JARs of pip's delta-spark, or of a later release if this Spark needs one."""
    spark = spark_line()
    if spark not in FIRST_DELTA:
        raise SetupError(
            f"{spark_home()} is Spark {spark}, and nodecover runs on {', '.join(FIRST_DELTA)}. Set "
            "SPARK_HOME to one of these, or unset it to use pip's pyspark."
        )
    if version_of(r"delta-spark_[\d._]+"):
        return []
    try:
        delta = max(version("delta-spark"), FIRST_DELTA[spark], key=_version_key)
    except PackageNotFoundError:
        delta = FIRST_DELTA[spark]
    name = "delta-spark_2.13" if delta.startswith("4.0.") else f"delta-spark_{spark}_2.13"
    return [Artifact("io.delta", name, delta), Artifact("io.delta", "delta-storage", delta)]


def _hadoop_lacking(connector: str) -> str | None:
    """Return Hadoop's version if it lacks the connector. A vendor's Hadoop brings its own."""
    hadoop = version_of("hadoop-client-api")
    return hadoop if hadoop in S3_LIBRARIES and not version_of(connector) else None


def azure_artifacts() -> list[Artifact]:
    hadoop = _hadoop_lacking("hadoop-azure")
    return [Artifact("org.apache.hadoop", "hadoop-azure", hadoop)] if hadoop else []


def gcs_artifacts() -> list[Artifact]:
    connector = Artifact("com.google.cloud.bigdataoss", "gcs-connector", GCS_CONNECTOR, "shaded")
    return [connector] if _hadoop_lacking(r"gcs-connector(?:-hadoop3)?") else []


def s3_artifacts() -> list[Artifact]:
    if not (hadoop := _hadoop_lacking("hadoop-aws")):
        return []
    sdk, accelerator = S3_LIBRARIES[hadoop]
    needed = [
        Artifact("org.apache.hadoop", "hadoop-aws", hadoop),
        Artifact("software.amazon.awssdk", "bundle", sdk),
    ]
    if accelerator:
        group = "software.amazon.s3.analyticsaccelerator"
        needed.append(Artifact(group, "analyticsaccelerator-s3", accelerator))
    return needed


def fetch_jars(artifacts: Sequence[Artifact]) -> list[Path]:
    """Return the paths of the JARs, after downloading those that are not in the cache."""
    own_folder = os.environ.get("NODECOVER_JARS")
    folder = Path(own_folder).expanduser().absolute() if own_folder else _cache_folder()
    for artifact in artifacts:
        if (folder / artifact.file).is_file():
            continue
        if own_folder:
            raise SetupError(
                f"NODECOVER_JARS is {folder}, which has no {artifact.file}. Copy "
                f"{':'.join(filter(None, artifact))} there, or unset it to have the JARs downloaded."
            )
        try:
            _download(artifact, folder)
        except (OSError, ValueError, HTTPException) as error:
            raise SetupError(
                f"{artifact.file} could not be fetched from {_repository()} ({error}). Set "
                "NODECOVER_MAVEN_REPOSITORY to your Maven mirror, or NODECOVER_JARS to a folder "
                f"that holds {', '.join(jar.file for jar in artifacts)}."
            ) from None
    return [folder / artifact.file for artifact in artifacts]


def _version_key(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)]


def _cache_folder() -> Path:
    return platformdirs.user_cache_path("nodecover") / "jars"


def _repository() -> str:
    """Return the repository that a variable names, Maven's mirror of Central, or Central."""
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


def _download(artifact: Artifact, folder: Path) -> None:
    """Stream a JAR to the disk (the AWS SDK is over 500 MB), and name it once it is whole."""
    url = f"{_repository().rstrip('/')}/{artifact.path}"
    with _open(f"{url}.sha1") as checksum:
        expected = checksum.read(40).decode().lower()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch, _open(url) as response:
        megabytes = int(getattr(response, "length", None) or 0) // 10**6
        log.info("Downloading %s%s", artifact.file, f" ({megabytes} MB, once)" if megabytes else "")
        partial = Path(scratch, artifact.file)
        with partial.open("w+b") as file:
            shutil.copyfileobj(response, file)
            file.seek(0)
            digest = hashlib.file_digest(file, lambda: hashlib.sha1(usedforsecurity=False))
        if digest.hexdigest() != expected:
            raise OSError("its checksum does not match")
        partial.chmod(0o644)
        partial.replace(folder / artifact.file)


def _open(url: str) -> BinaryIO:
    parts = urllib.parse.urlsplit(url if "://" in url else Path(url).absolute().as_uri())
    login, _, host = parts.netloc.rpartition("@")
    request = urllib.request.Request(parts._replace(netloc=host).geturl())
    if login:
        token = base64.b64encode(urllib.parse.unquote(login).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    return cast(BinaryIO, urllib.request.urlopen(request, timeout=60))
