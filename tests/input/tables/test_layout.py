import gzip

import pytest
from readers import links_of, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.columns import ACTIVE, CHURNED
from nodecover.input.tables.layout import Hints, sniff

CLEAN = "active,churned,probability\n007,José,0.12\n7,NA,0.5\n7,null,1\n"
LINKS = {("007", "José", 0.12), ("7", "NA", 0.5), ("7", "null", 1.0)}
BODY = CLEAN.partition("\n")[2]
VARIANTS = {
    "clean.csv": CLEAN,
    "crlf-bom.csv": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "cr.csv": CLEAN.replace("\n", "\r"),
    "utf16.txt": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons.csv": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "spaces": "% a comment\n" + BODY.replace(",", "  ").replace(".", ","),
    "comma-space": BODY.replace(",", ", "),
    "tags.csv": CLEAN.replace("\n", ",a;b|c\n").replace("a;b|c", "tags", 1),
    "flags.csv": CLEAN.replace("active,churned", "user_id,friend_id")
    .replace("\n", ",1\n")
    .replace("y,1", "y,active"),
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "packed-but-not-so-named.csv": gzip.compress(CLEAN.encode()),
    "titled.csv": "Links, March,\n,,\n Active ID , CHURNED , Probability \n\n"
    + BODY.replace(",", " , ")
    + ",,\n",
    "percent [1].csv": CLEAN.replace("0.12", "12%").replace("0.5", "50 %"),
    "quoted.csv": '"Source","note","Target","p"\n"007","a, ""b""","José","0,12"\n7,,NA,.5\n"7","",null,1',
    "multiline.csv": 'active,note,churned,p\n007,"a\n1,b,2,1",José,.12\n7,,NA,.5\n7,,null,1\n',
    "lines.jsonl": '{"active":"007","churned":"José","p":0.12}\n{"p":0.5,"churned":"NA","active":7}\n\n'
    '{"active":7,"churned":"null","p":1}',
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_like_the_clean_file(engine, tmp_path, name):
    links, report = links_of(engine, write(tmp_path / name, VARIANTS[name]))
    assert (links, report.rows, report.set_aside) == (LINKS, 3, {})


@pytest.mark.parametrize(
    ("content", "message", "settled", "links"),
    [
        ("1 2 1259\n1 3 1260\n", "--probability-column none", {"probability_column": "none"}, 2),
        ("0,1\n2,3\n", "--header or --no-header", {"header": False}, 2),
        ("alice,bob\ncarol,dave\n", "--header or --no-header", {"header": False}, 2),
        (
            "left,right\n1,2\n",
            "--active-column",
            {"active_column": "left", "churned_column": "2"},
            1,
        ),
        (
            "active,churned\n1,2\n3\n4,5,6\n",
            r"2 rows(?s:.*)line 3(?s:.*)line 4(?s:.*)most of its rows",
            {"skip_bad_rows": True},
            1,
        ),
        (
            '[{"active":NaN,"churned":1},\n{"active":2,"churned":1}]',
            "line 1: an id is missing",
            {"skip_bad_rows": True},
            1,
        ),
        ("active,churned\n-,-\n1,2\n", "- is a missing id", {"skip_bad_rows": True}, 1),
        ('active,churned\n1,2\n3,"4\n', "line 3", {"skip_bad_rows": True}, 1),
        ("active,churned,p\n1,2,0\n1,3,NaN\n", "NaN is not a number", {"skip_bad_rows": True}, 1),
        (
            b"active,churned\n" + b"1,2\n" * 70_000 + b"3,Jos\xe9\n",
            "line 70002.*--encoding",
            {"encoding": "cp1252"},
            2,
        ),
    ],
    ids=range(10),
)
def test_a_doubtful_file_names_the_flag_that_settles_it(
    engine, tmp_path, content, message, settled, links
):
    path = write(tmp_path / "links.txt", content)
    with pytest.raises(InputError, match=message):
        links_of(engine, path)
    assert len(links_of(engine, path, **settled)[0]) == links


@pytest.mark.parametrize(
    ("text", "fewest", "header", "first"),
    [
        ("user1,user2\nuser1,user3\n", 2, None, ["user1", "user2"]),
        ("u5,u6\nuser1,user2\nu7,u8\n", 2, None, ["u5", "u6"]),
        ("user1,user2\nu17,u18\n", 2, ("user1", "user2"), ["u17", "u18"]),
        ("1, 2, 0.5\n3, 4, 0.2\n", 2, None, ["1", "2", "0.5"]),
        ("1,2,a;b\n3,4,c;d\n", 2, None, ["1", "2", "a;b"]),
        ("a|11,a|22\na|33,a|44\n", 2, None, ["a|11", "a|22"]),
        ("1|2|0,5\n", 2, None, ["1", "2", "0,5"]),
        ("[TAG]b12,c13\n", 2, None, ["[TAG]b12", "c13"]),
        ("alice\nplayer\ncarol\n", 1, None, ["alice"]),
        ("player_one\nalice\n", 1, None, ["player_one"]),
    ],
)
def test_a_row_is_not_taken_for_a_header_or_split_in_the_wrong_place(text, fewest, header, first):
    layout = sniff(text.encode(), "file", Hints(Reading(), {*ACTIVE, *CHURNED}, fewest))
    assert (layout.names, layout.sample[0]) == (header, first)


@pytest.mark.parametrize(
    ("text", "options", "outcome"),
    [
        ("0,1\n0,1\n2,3\n", {}, "row"),
        ("0,1\n2,0\n0,1\n", {}, "row"),
        ("user1,user2\nuser1,user3\nuser1,user2\n", {}, "row"),
        ("%%MatrixMarket\n3 3 2\n1 3 1\n3 3 2\n", {"header": None}, "row"),
        ("0 1\n0 1\n2 3 4\n", {"adjacency": True}, "row"),
        ("0,1\n5,6\n0,1\n", {}, "header"),
        ("left,right\nann,bob\nleft,right\n", {}, "header"),
        ("0,1\nann,bob\n0,1\n", {}, "header"),
        ("left,right\nleft,right\n1,2\n", {}, "header"),
        ("active,churned\nann,bob\nchurned,active\nactive,churned\n", {"header": None}, "header"),
    ],
)
def test_a_first_line_that_comes_again_is_a_row_where_the_others_say_so(text, options, outcome):
    reading = Reading(**{"header": True} | options)
    layout = sniff(text.encode(), "file", Hints(reading, {*ACTIVE, *CHURNED}, 2))
    assert layout.preamble
    assert ("row" if layout.rows_if_repeated else "header") == outcome


def test_what_is_no_table_is_refused_at_once(engine, tmp_path):
    for content, message in (
        (b"PK\x03\x04..", "Unzip"),
        ("1," * 60_000, "one row per line"),
        ('{"a\n', "one per line"),
        (
            "active,churned\n1,Ñandú Müller José\n".encode() + b"2,\xe9",
            "line 3",
        ),
    ):
        with pytest.raises(InputError, match=message):
            links_of(engine, write(tmp_path / "links", content))
