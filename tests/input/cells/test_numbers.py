import pytest
from readers import MANY, links_of, pairs, pairs_of, people_of, users_of, write

from nodecover import InputError


def test_a_late_thousands_separator_asks_for_the_decimal_mark(engine, tmp_path):
    early = "".join(f"{n};churned;10\n" for n in MANY)
    path = write(tmp_path / "users.csv", f"id;status;worth\n{early}whale;churned;2.500\n")
    with pytest.raises(InputError, match=r"2\.500.*--decimal"):
        users_of(engine, path)
    settled = write(tmp_path / "more.csv", path.read_text() + "minnow;churned;0,5\n")
    assert people_of(engine, settled)["whale"][1] == 2500


@pytest.mark.parametrize("gap", ["\\N", "NA", ("NULL")])
def test_a_missing_id_is_no_user(engine, tmp_path, gap):
    path = write(tmp_path / "links.csv", f"active,churned\n1,10\n{gap},11\n2,{gap}\n")
    with pytest.raises(InputError, match=r"2 rows(?s:.*)line 3"):
        links_of(engine, path)
    links, report = links_of(engine, path, skip_bad_rows=True)
    assert (links, report.text_ids) == ({("1", "10", None)}, False)


def test_a_word_for_no_value_is_told_from_a_name(engine, tmp_path):
    from_r = '"active","churned","note"\n"NA","x","a,NA,b"\nNA,"y",NA\nNA,NA,NA\n"ann","x",NA\n'
    for text, links in ((from_r, "NA>x ann>x"), ("active\tchurned\nNULL\tx\nann\tNA\n", "ann>NA")):
        assert pairs_of(engine, write(tmp_path / "a.csv", text), skip_bad_rows=True) == pairs(links)
