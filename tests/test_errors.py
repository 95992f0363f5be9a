import pytest

import nodecover
from nodecover import InputError, SetupError
from nodecover.config import Settings, describe
from nodecover.errors import explaining_platform


def test_credentials_are_not_kept():
    assert describe("s3a://key:se/cr@et@bucket/links?sig=abc") == "s3a://***@bucket/links?***"
    assert describe("abfss://data@account.example/links") == "abfss://data@account.example/links"
    assert (
        "secret" not in Settings(budget=1, users="s3a://key:secret@bucket/users").model_dump_json()
    )
    assert "secret" not in str(InputError("No file at s3a://key:secret@bucket/users."))


def test_what_a_worker_lacks_is_said_in_one_line(spark):
    def unloadable(_batches):
        raise SetupError("Numba cannot be loaded.")

    one_line = pytest.raises(SetupError, match=r"^On a worker: Numba cannot be loaded\.$")
    with one_line, explaining_platform():
        spark.range(1).coalesce(1).mapInArrow(unloadable, "id long").collect()


@pytest.mark.parametrize(
    ("root", "keyword"),
    [("s3a://game", "s3"), ("abfss://data@game.localhost", "azure"), ("gs://game", "gcs")],
)
def test_a_missing_connector_is_said_in_one_line(spark, root, keyword):
    said = pytest.raises(SetupError, match=rf"^This Spark session has no .*\({keyword}=True\).*\.$")
    with said, explaining_platform():
        nodecover.inspect(f"{root}/links.csv")
