import pytest

from nodecover import InputError
from nodecover.config import DEFAULT_STORE, locations
from nodecover.output.exports.checks import check_target
from nodecover.store.reader import StoreReader


def test_in_a_notebooks_working_folder_a_relative_path_is_refused_with_the_fix(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    monkeypatch.setattr(locations, "WORKSPACE", tmp_path)
    monkeypatch.chdir(tmp_path)
    for store in (DEFAULT_STORE, "recall", tmp_path / "store"):
        with pytest.raises(InputError, match=r"Give catalog\.schema or a path under /Volumes"):
            StoreReader(store, None)
    with pytest.raises(InputError, match="Give a table or a path under /Volumes"):
        check_target("chosen.csv")
    with pytest.raises(InputError, match="Give a table or a path under /Volumes"):
        locations.check_usable("links.csv", "The input")
    for source in (
        "a_view",
        "main.game.links",
        "/Volumes/main/game/links.csv",
        "s3://bucket/links",
    ):
        locations.check_usable(source, "The input")
    assert (
        StoreReader("main.recall", None).folder
        is StoreReader("/Volumes/a/b/c", None).folder
        is None
    )
