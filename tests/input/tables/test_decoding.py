import pytest
from readers import MANY, NOTE, links_of, pairs_of, write

from nodecover import InputError


def test_stray_bytes_in_a_column_that_is_not_used_stop_nothing(engine, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    path = write(
        tmp_path / "links.csv", f"active,churned,note\n{early}".encode() + b"z,c,caf\xe9\n"
    )
    assert links_of(engine, path)[1].rows == 3001


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        *((name, "cp1252") for name in ("José", "Åsa", "Øyvind", "Inês", "Zoë", "Ève Müller")),
        ("Иван Мария Алексей Ольга", "cp1251"),
        ("张伟伟", "gb18030"),
        ("山田太郎 さくら", "cp932"),
        ("José", "utf-16-be"),
        ("José", "utf-32"),
    ],
)
def test_a_code_page_is_told_from_the_text(engine, tmp_path, names, encoding):
    text = "active,churned\n" + "".join(f"1,{name}\n" for name in names.split())
    found = pairs_of(engine, write(tmp_path / "links.csv", text.encode(encoding)))
    assert found == {("1", name) for name in names.split()}


def test_a_stray_byte_does_not_garble_the_other_ids(engine, tmp_path):
    rows = "".join(f"{n},Müller José\n" for n in range(30))
    path = write(tmp_path / "links.csv", f"active,churned\n{rows}".encode() + b"2,\xe9\n")
    with pytest.raises(InputError, match="--encoding"):
        links_of(engine, path)
    assert {c for _, c in pairs_of(engine, path, encoding="utf-8", skip_bad_rows=True)} == {
        "Müller José"
    }
