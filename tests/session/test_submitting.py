from itertools import pairwise

import pytest
from readers import write

from nodecover.session import jars
from nodecover.session.clouds import CLOUDS
from nodecover.session.submitting import submit_command

DELTA = "io.delta.sql.DeltaSparkSessionExtension"


@pytest.fixture
def submit(tmp_path, monkeypatch):
    """The settings that count in the end, with the JARs by their names."""
    for name in ("spark-core_2.13-4.0.1", "hadoop-client-api-3.4.1"):
        write(tmp_path / "jars" / f"{name}.jar", "")
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    monkeypatch.setenv("NODECOVER_JARS", str(tmp_path / "ours"))
    monkeypatch.delenv("SPARK_CONF_DIR", raising=False)
    monkeypatch.chdir(tmp_path)
    for artifact in jars.delta_artifacts() + [a for it in CLOUDS.values() for a in it.artifacts()]:
        write(tmp_path / "ours" / artifact.file, "")

    def settings(options, arguments="runs"):
        words = submit_command(options.split(), "launch.py", arguments.split())
        assert words[0] == str(tmp_path / "bin/spark-submit")
        assert " ".join(words).endswith(f"launch.py {arguments}")
        pairs = list(pairwise(words))
        last = dict(pairs)["--jars"].split(",") if "--jars" in words else []
        named = [jar.rpartition("/")[2].partition("-")[0] for jar in last]
        return dict(value.split("=", 1) for flag, value in pairs if flag == "--conf"), named

    return settings


@pytest.mark.parametrize(
    "options",
    [
        "--jars a.jar,b.jar",
        "--jars=a.jar --jars b.jar --packages org.example:thing:1",
        "--conf spark.jars=a.jar,b.jar",
        "--properties-file own.conf",
    ],
)
def test_the_users_jars_join_ours(submit, tmp_path, options):
    write(tmp_path / "own.conf", "# spark.jars c.jar\nspark.jars  a.jar,\\\n  b.jar\n")
    assert submit(options)[1] == ["delta", "delta", "a.jar", "b.jar"]


def test_a_user_who_brings_delta_gets_no_second_copy(submit):
    assert submit("--packages io.delta:delta-spark_2.13:4.0.1")[1] == []


def test_the_users_settings_stand_and_the_extensions_add_up(submit, tmp_path):
    write(tmp_path / "conf/spark-defaults.conf", "spark.sql.extensions=org.example.Own\n")
    settings, _ = submit("--conf spark.log.level=INFO --conf spark.executor.pyspark.memory=4g")
    assert settings["spark.sql.extensions"] == f"{DELTA},org.example.Own"
    assert settings["spark.log.level"] == "INFO"
    assert settings["spark.executorEnv.ARROW_DEFAULT_MEMORY_POOL"] == "system"


@pytest.mark.parametrize("arguments", ["runs --store=s3://bucket/store", "runs --config run.yml"])
def test_an_s3_path_brings_the_connector_and_no_key(submit, tmp_path, monkeypatch, arguments):
    write(tmp_path / "run.yml", "store: s3a://bucket/store")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hidden")
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:1")
    settings, named = submit("", arguments)
    assert named == ["delta", "delta", "hadoop", "bundle"] and "hidden" not in str(settings)
    assert settings["spark.hadoop.fs.s3a.endpoint"] == "http://127.0.0.1:1"


@pytest.mark.parametrize(
    ("secret", "setting"),
    [
        ("AZURE_STORAGE_KEY", "account.key"),
        ("AZURE_STORAGE_SAS_TOKEN", "sas.fixed.token"),
        ("AZURE_CLIENT_SECRET", "account.oauth2.client.secret"),
    ],
)
def test_azure_and_google_get_their_connectors_and_a_secret_only_its_name(
    submit, monkeypatch, secret, setting
):
    for name in ("AZURE_STORAGE_KEY", "AZURE_STORAGE_SAS_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"AZURE_TENANT_ID": "t", "AZURE_CLIENT_ID": "c", secret: "hidden"}.items():
        monkeypatch.setenv(name, value)
    settings, named = submit("", "run gs://game/links --store abfss://data@game.example/store")
    assert named == ["delta", "delta", "hadoop", "gcs"] and "hidden" not in str(settings)
    assert settings[f"spark.hadoop.fs.azure.{setting}"] == f"${{env.{secret}}}"
