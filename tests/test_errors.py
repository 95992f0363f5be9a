from nodecover import InputError
from nodecover.config import Settings, describe


def test_credentials_are_not_kept():
    assert describe("s3a://key:se/cr@et@bucket/links?sig=abc") == "s3a://***@bucket/links?***"
    assert describe("abfss://data@account.example/links") == "abfss://data@account.example/links"
    assert (
        "secret" not in Settings(budget=1, users="s3a://key:secret@bucket/users").model_dump_json()
    )
    assert "secret" not in str(InputError("No file at s3a://key:secret@bucket/users."))
