import pytest
from readers import ids_of, pairs, pairs_of, write

from nodecover.input.tables.header import find_start


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("0,1\nann,x\nbob,y\n", "ann>x bob>y"),
        (",0,1\n0,5,6\n1,7,8\n", "5>6 7>8"),
        ("0,1\n0,2\n", "0>1 0>2"),
        ("active,churned\n##f,x\n%%i,y\n#=k,z\n#------\n# a, note\n", "##f>x %%i>y #=k>z"),
        ("0,1,2\n5,6,0.5\n", "5>6"),
        ('"V1","V2"\n5,6\n', "5>6"),
        ('"active" "churned"\n"1" 5 6\n"2" 7 8\n', "5>6 7>8"),
        ("##two words\n5 6\n", "5>6"),
    ],
)
def test_headers_and_comments_are_told_from_rows(engine, tmp_path, text, links):
    assert pairs_of(engine, write(tmp_path / "links.csv", text)) == pairs(links)


def test_the_row_numbers_of_pandas_and_r_are_no_ids(engine, tmp_path):
    for text in (",0\n0,50\n1,60\n", '"","x"\n"1",50\n"2",60\n', ",user_id\n0,50\n1,60\n"):
        assert ids_of(engine, write(tmp_path / "ids.csv", text)) == {"50", "60"}


@pytest.mark.parametrize(
    ("text", "header", "start", "warns"),
    [
        ("ann,\nbob7,x1\nbob8,x2", False, 0, False),
        ("ann\n,x3\nbob7,x1\nbob8,x2\nbob9,x2", None, 0, False),
        ("Ann Lee,\nBob Ray,x1\nCy Young,x2", False, 0, False),
        ("NULL,\n1,2\n3,4", None, 0, False),
        ("March links\nann,\nbob7,x1\nbob8,x2", None, 1, True),
        ("Links,\n1,2\n3,4", False, 1, True),
        ("name,\nann,x\nbob,y", True, 1, True),
        ("Ann Lee,Bob Ray\nactive,churned\nCy Young,Di Fox", None, 1, True),
        ("Links,\nactive,churned\nann,bob", None, 1, False),
        ("Links,\nleft,right\n1,2", None, 1, False),
    ],
)
def test_a_first_line_that_may_be_a_row_is_kept_or_named(caplog, text, header, start, warns):
    rows = [line.split(",") for line in text.splitlines()]
    assert find_start(rows, header, {"active", "churned"}, "file")[0] == start
    assert ("skipped as a title" in caplog.text) == warns
