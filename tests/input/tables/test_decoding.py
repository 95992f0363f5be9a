import pytest
from readers import MANY, NOTE, links_of, pairs_of, write

from nodecover import InputError


def test_stray_bytes_in_a_column_that_is_not_used_stop_nothing(engine, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    path = write(
        tmp_path / "links.csv", f"active,churned,note\n{early}".encode() + b"z,c,caf\xe9\n"
    )
    assert links_of(engine, path)[1].rows == 3001


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_byte_order_mark_wins_over_the_option(engine, tmp_path, encoding):
    path = write(tmp_path / "links.csv", "active,churned\n1,José\n".encode(encoding))
    assert pairs_of(engine, path) == pairs_of(engine, path, encoding="cp1251") == {("1", "José")}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("José", "cp1252"), ("Иван", "cp1251"), ("张伟伟", "gb18030"), ("José", "utf-16-be")],
)
def test_any_other_encoding_must_be_given_even_when_bad_rows_are_skipped(
    engine, tmp_path, name, encoding
):
    path = write(tmp_path / "links.csv", f"active,churned\n1,ann\n1,{name}".encode(encoding))
    with pytest.raises(InputError, match=f"--encoding.*{encoding}"):
        links_of(engine, path, skip_bad_rows=True)
    assert pairs_of(engine, path, encoding=encoding) == {("1", "ann"), ("1", name)}


def test_an_encoding_that_is_meant_for_another_input_does_not_garble_utf8(engine, tmp_path):
    path = write(tmp_path / "links.csv", "active,churned\n1,José\n")
    with pytest.raises(InputError, match="is UTF-8 text"):
        links_of(engine, path, encoding="cp1252")


def test_a_stray_byte_does_not_garble_the_other_ids(engine, tmp_path):
    rows = "".join(f"{n},Müller José\n" for n in range(30))
    path = write(tmp_path / "links.csv", f"active,churned\n{rows}".encode() + b"2,\xe9\n")
    with pytest.raises(InputError, match="--encoding"):
        links_of(engine, path)
    assert {c for _, c in pairs_of(engine, path, encoding="utf-8", skip_bad_rows=True)} == {
        "Müller José"
    }
