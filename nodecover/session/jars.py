"""The JARs that Spark lacks, from a folder, the cache or a Maven repository: Delta's, and the clouds'.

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
# Per line of Spark, the oldest release of Delta that has a JAR for it.
FIRST_DELTA = {"4.0": "4.0.1", "4.1": "4.1.0", "4.2": "4.4.0"}
# Per release of Hadoop, the AWS SDK and the S3 accelerator that its connector was built with.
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
        """In a Maven repository."""
        return "/".join([*self.group.split("."), self.name, self.release, self.file])


def delta_artifacts() -> list[Artifact]:
    """The release of pip's delta-spark, or a later one if that has no JAR for this Spark."""
    line = spark_line()
    if line not in FIRST_DELTA:
        raise SetupError(
            f"{spark_home()} is Spark {line}, and nodecover runs on {', '.join(FIRST_DELTA)}. Set "
            "SPARK_HOME to one of these, or unset it to use pip's pyspark."
        )
    if version_of(r"delta-spark_[\d._]+"):
        return []
    try:
        delta = max(version("delta-spark"), FIRST_DELTA[line], key=_numbers)
    except PackageNotFoundError:
        delta = FIRST_DELTA[line]
    name = "delta-spark_2.13" if delta.startswith("4.0.") else f"delta-spark_{line}_2.13"
    return [Artifact("io.delta", name, delta), Artifact("io.delta", "delta-storage", delta)]


def _hadoop_without(connector: str) -> str | None:
    """Hadoop's release, unless Spark has the connector or a vendor's Hadoop, which brings its own."""
    hadoop = version_of("hadoop-client-api")
    return hadoop if hadoop in S3_LIBRARIES and not version_of(connector) else None


def azure_artifacts() -> list[Artifact]:
    hadoop = _hadoop_without("hadoop-azure")
    return [Artifact("org.apache.hadoop", "hadoop-azure", hadoop)] if hadoop else []


def gcs_artifacts() -> list[Artifact]:
    connector = Artifact("com.google.cloud.bigdataoss", "gcs-connector", GCS_CONNECTOR, "shaded")
    return [connector] if _hadoop_without(r"gcs-connector(?:-hadoop3)?") else []


def s3_artifacts() -> list[Artifact]:
    if not (hadoop := _hadoop_without("hadoop-aws")):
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


def fetched(artifacts: Sequence[Artifact]) -> list[Path]:
    given = os.environ.get("NODECOVER_JARS")
    folder = Path(given).expanduser().absolute() if given else _cache()
    for artifact in artifacts:
        if (folder / artifact.file).is_file():
            continue
        if given:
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
                f"that holds {', '.join(each.file for each in artifacts)}."
            ) from None
    return [folder / artifact.file for artifact in artifacts]


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)]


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


def _download(artifact: Artifact, folder: Path) -> None:
    """Straight to the disk, since the AWS SDK is over 500 MB. Only a whole JAR gets its name."""
    url = f"{_repository().rstrip('/')}/{artifact.path}"
    with _open(f"{url}.sha1") as checksum:
        expected = checksum.read(40).decode().lower()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch, _open(url) as response:
        megabytes = int(getattr(response, "length", None) or 0) // 10**6
        log.info("Downloading %s%s", artifact.file, f" ({megabytes} MB, once)" * bool(megabytes))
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
