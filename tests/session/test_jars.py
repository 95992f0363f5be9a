import hashlib

import pytest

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
    with pytest.raises(SetupError, match="NODECOVER_MAVEN_REPOSITORY"):
        jars.delta_jars()
    for artifact, release in jars.artifacts():
        (folder := tmp_path / "mirror/io/delta" / artifact / release).mkdir(parents=True)
        (folder / f"{artifact}-{release}.jar").write_bytes(b"jar")
        (folder / f"{artifact}-{release}.jar.sha1").write_text(hashlib.sha1(b"jar").hexdigest())
    fetched = jars.delta_jars()
    assert [jar.read_bytes() for jar in fetched] == [b"jar"] * 2
    monkeypatch.setenv("NODECOVER_JARS", str(fetched[0].parent))
    assert jars.delta_jars() == fetched
    monkeypatch.setenv("NODECOVER_JARS", str(tmp_path))
    with pytest.raises(SetupError, match="has no delta-spark"):
        jars.delta_jars()
