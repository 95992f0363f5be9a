import hashlib

import pytest
from readers import write

from nodecover import SetupError
from nodecover.session import jars


def test_the_jars_come_from_a_maven_mirror_or_a_folder(tmp_path, monkeypatch):
    for name in (
        "NODECOVER_JARS",
        "NODECOVER_MAVEN_REPOSITORY",
        "DEFAULT_ARTIFACT_REPOSITORY",
        "XDG_CACHE_HOME",
    ):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".m2").mkdir()
    mirror = f"<mirror><mirrorOf>*</mirrorOf><url>{(tmp_path / 'mirror').as_uri()}</url></mirror>"
    (tmp_path / ".m2" / "settings.xml").write_text(
        f"<settings xmlns='x'><mirrors>{mirror}</mirrors></settings>"
    )
    needed = jars.delta_artifacts()
    with pytest.raises(SetupError, match="NODECOVER_MAVEN_REPOSITORY"):
        jars.fetch_jars(needed)
    for _, artifact, release, _ in needed:
        (folder := tmp_path / "mirror/io/delta" / artifact / release).mkdir(parents=True)
        (folder / f"{artifact}-{release}.jar").write_bytes(b"ja")
        (folder / f"{artifact}-{release}.jar.sha1").write_text(hashlib.sha1(b"jar").hexdigest())
    with pytest.raises(SetupError, match="checksum"):
        jars.fetch_jars(needed)
    for jar in [*(tmp_path / "mirror").rglob("*.jar")]:
        jar.write_bytes(b"jar")
    fetched = jars.fetch_jars(needed)
    assert [jar.read_bytes() for jar in fetched] == [b"jar"] * 2
    assert sorted(fetched[0].parent.iterdir()) == sorted(fetched)
    monkeypatch.setenv("NODECOVER_JARS", str(fetched[0].parent))
    assert jars.fetch_jars(needed) == fetched
    monkeypatch.setenv("NODECOVER_JARS", str(tmp_path))
    with pytest.raises(SetupError, match="has no delta-spark"):
        jars.fetch_jars(needed)


@pytest.fixture
def spark_home(tmp_path, monkeypatch):
    def holding(*names):
        for name in names:
            write(tmp_path / "jars" / f"{name}.jar", "")

    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    return holding


@pytest.mark.parametrize(
    ("spark", "installed", "expected"),
    [
        ("4.0.3", "4.4.1", "delta-spark_4.0_2.13-4.4.1.jar"),
        ("4.0.1", "4.0.1", "delta-spark_2.13-4.0.1.jar"),
        ("4.1.1-amzn-0", "4.10.0", "delta-spark_4.1_2.13-4.10.0.jar"),
        ("4.2.1", "4.2.0", "delta-spark_4.2_2.13-4.4.0.jar"),
    ],
)
def test_delta_fits_the_spark_in_spark_home(spark_home, monkeypatch, spark, installed, expected):
    spark_home(f"spark-core_2.13-{spark}")
    monkeypatch.setattr(jars, "version", lambda _: installed)
    assert jars.delta_artifacts()[0].file == expected


def test_a_spark_that_is_missing_or_too_old_is_named(spark_home):
    with pytest.raises(SetupError, match="has no jars/spark-core"):
        jars.delta_artifacts()
    spark_home("spark-core_2.12-3.5.6")
    with pytest.raises(SetupError, match=r"is Spark 3\.5"):
        jars.delta_artifacts()


def test_only_what_the_installation_lacks_is_added(spark_home):
    spark_home("spark-core_2.13-4.0.1", "hadoop-client-api-3.4.1")
    assert [each.file for each in jars.s3_artifacts()] == [
        "hadoop-aws-3.4.1.jar",
        "bundle-2.24.6.jar",
    ]
    spark_home("hadoop-aws-3.4.1", "delta-spark_4.0_2.13-4.3.0")
    assert jars.s3_artifacts() == jars.delta_artifacts() == []
