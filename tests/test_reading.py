"""Files as people have them give the links that the clean file gives, or say what is ambiguous."""

import gzip
import zipfile

import pytest
from readers import ids_of, links_of, users_of, write

import nodecover
from nodecover import InputError
from nodecover.config import Reading
from nodecover.inputs.columns import ACTIVE, CHURNED
from nodecover.sources.layout import sniff

CLEAN = "active,churned,probability\n007,José,0.12\n7,NA,0.5\n7,null,1\n"
LINKS = {("007", "José", 0.12), ("7", "NA", 0.5), ("7", "null", 1.0)}
BODY = CLEAN.partition("\n")[2]
VARIANTS = {
    "clean.csv": CLEAN,
    "crlf-bom.csv": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "cr.csv": CLEAN.replace("\n", "\r"),
    "utf16.txt": CLEAN.replace(",", "\t").encode("utf-16"),
    "western.csv": CLEAN.encode("cp1252"),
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
def test_a_variant_reads_like_the_clean_file(spark, tmp_path, name):
    links, report = links_of(spark, write(tmp_path / name, VARIANTS[name]))
    assert (links, report.rows, report.set_aside) == (LINKS, 3, {})


def test_folders_patterns_parquet_delta_and_tables_read_alike(spark, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    write(folder / "1.csv", "active,churned,probability\n007,José,0.12\n")
    write(folder / "2.csv", "churned;active;probability\nNA;7;0,5\nnull;7;1\n")
    write(folder / "_SUCCESS", "")
    frame = spark.createDataFrame(list(LINKS), "active string, churned string, probability double")
    frame.write.parquet(str(tmp_path / "parquet"))
    frame.write.format("delta").save(str(tmp_path / "delta"))
    other = spark.newSession()
    other.read.parquet(str(tmp_path / "parquet")).createTempView("links")
    for source in (folder, f"{folder}/*.csv", tmp_path / "parquet", tmp_path / "delta", "links"):
        assert links_of(other, source)[0] == LINKS


@pytest.mark.parametrize(
    ("content", "message", "settled", "links"),
    [
        ("1 2 1259\n1 3 1260\n", "--probability-column none", {"probability_column": "none"}, 2),
        ("alice,bob\ncarol,dave\n", "--header or --no-header", {"header": False}, 2),
        (
            "left,right\n1,2\n",
            "--active-column",
            {"active_column": "left", "churned_column": "2"},
            1,
        ),
        (
            "active,churned\n1,2\n3\n4,5,6\n",
            r"2 rows(?s:.*)line 3(?s:.*)line 4",
            {"skip_bad_rows": True},
            1,
        ),
        ('active,churned\n1,2\n3,"4\n', "line 3", {"skip_bad_rows": True}, 1),
        ("active,churned,p\n1,2,0\n1,3,NaN\n", "NaN is not a number", {"skip_bad_rows": True}, 1),
        (
            b"active,churned\n" + b"1,2\n" * 70_000 + b"3,Jos\xe9\n",
            "line 70002.*--encoding",
            {"encoding": "cp1252"},
            2,
        ),
    ],
    ids=range(7),
)
def test_a_doubtful_file_names_the_flag_that_settles_it(
    spark, tmp_path, content, message, settled, links
):
    path = write(tmp_path / "links.txt", content)
    with pytest.raises(InputError, match=message):
        links_of(spark, path)
    assert len(links_of(spark, path, **settled)[0]) == links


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
    layout = sniff(text.encode(), "file", Reading(), {*ACTIVE, *CHURNED}, fewest)
    assert (layout.names, layout.sample[0]) == (header, first)


def test_what_is_no_table_is_refused_at_once(spark, tmp_path):
    for content, message in (
        (b"PK\x03\x04..", "Unzip"),
        ("1," * 60_000, "one row per line"),
        ("[{}]", "JSON Lines"),
        ("active,churned\n1,张伟伟\n".encode("gbk"), "--encoding"),
        ("active,churned\n1,Ñandú Müller José\n".encode() + b"2,\xe9", "line 3"),
    ):
        with pytest.raises(InputError, match=message):
            links_of(spark, write(tmp_path / "links", content))


def test_rounded_ids_draw_a_warning_and_a_hash_sign_is_an_id(spark, tmp_path, caplog):
    links, _ = links_of(
        spark, write(tmp_path / "links.csv", "active,churned\n1.23E+17,2\n#1,3\n# note, here\n")
    )
    assert {link[0] for link in links} == {"1.23E+17", "#1"}
    assert "spreadsheet" in caplog.text


def test_friendships_are_turned_and_every_other_row_is_accounted_for(spark, tmp_path):
    users = write(
        tmp_path / "users.csv",
        "User ID,Status\n1,Active\n2, CHURNED\n3,churned\n4,active\n1,active\n",
    )
    friends = spark.createDataFrame(
        [(1, 2), (3, 1), (1, 1), (1, 4), (2, 3), (1, 9)], "a long, b long"
    )
    links, report = links_of(spark, friends, users=users)
    assert links == {("1", "2", None), ("1", "3", None)}
    assert report.set_aside == {
        "self-loops": 1,
        "unknown users": 1,
        "both active": 1,
        "both churned": 1,
    }
    assert report.users["duplicates"] == 1
    directed = links_of(spark, friends.toDF("source", "target"), users=users, directed=True)
    assert directed[0] == {("1", "2", None)}


def test_the_usual_spellings_of_a_date_are_one_day(spark, tmp_path):
    spellings = [
        "2026-03-04", "2026/3/4", "2026-03-04 23:59:59", "2026-03-05T01:00:00+02:00", "20260304", "04.03.2026",
        "4/3/26", "04-03-2026 10:00", "4 March 2026", "04-Mar-26", "Mar 4, 2026", "Wednesday, March 4th, 2026",
        "Wed, 04 Mar 2026 10:00:00 GMT", "1772625600", "1772625600000", "46085",
    ]  # fmt: skip
    path = write(
        tmp_path / "users.tsv",
        "id\tLast Seen\n" + "".join(f"{i}\t{s}\n" for i, s in enumerate(spellings)),
    )
    for days, active in ((10, len(spellings)), (9, 0)):
        users = users_of(spark, path, churn_days=days, as_of="2026-03-14")
        assert (users.counts["active"], users.counts["churned"]) == (
            active,
            len(spellings) - active,
        )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,last_seen\n1,03/04/2026\n", {"churn_days": 9}, "--date-order"),
        ("id,last_seen\n1,2026-02-30\n", {"churn_days": 9}, "line 2"),
        ("id,status\n1,1\n", {}, "is_active or is_churned"),
        ("id,not_churned\n1,1\n", {"status_column": "not_churned"}, "is_active or is_churned"),
        ("id,status\n1,active\n1,churned\n", {}, "disagree about one user, such as 1"),
        ('id,status,worth\n1,churned,"1,234"\n', {}, "--decimal"),
        ("id,status,worth\n1,churned,-2\n", {}, "worth -2"),
    ],
)
def test_a_doubtful_users_table_is_refused(spark, tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        users_of(spark, write(tmp_path / "users.csv", content), **options)


def test_worth_and_flags_are_read_as_written(spark, tmp_path):
    path = write(
        tmp_path / "users.csv", "id;is_churned;worth\n1;yes;1.234,50 €\n2;TRUE;2.000\n3;0;\n"
    )
    rows = users_of(spark, path).rows.orderBy("id").collect()
    assert [row[1:3] for row in rows] == [(False, 1234.5), (False, 2000), (True, None)]


def test_an_id_list_heeds_the_header_flag_that_its_error_asks_for(spark, tmp_path):
    path = write(tmp_path / "ids.csv", "name,reason\nalice,spam\n")
    for header, message in ((None, "--header"), (True, "one named id")):
        with pytest.raises(InputError, match=message):
            ids_of(spark, path, header=header)


def test_an_id_list_may_be_a_file_an_export_a_list_or_text(spark, tmp_path):
    sources = [
        write(tmp_path / "bare.txt", "007\r\n\r\n =x \r\nAnn Lee\r\n"),
        write(tmp_path / "chosen.csv", "active,rank\n007,1\n'=x,2\nAnn Lee,3\n"),
        write(tmp_path / "why.csv", "Customer ID,Reason\n007,\n=x,\nAnn Lee,asked\n"),
        ["007", "=x", "Ann Lee"],
        "007, =x,Ann Lee",
    ]
    for source in sources:
        assert ids_of(spark, source) == {
            "007",
            "=x",
            "Ann Lee",
        }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("facebook_combined.txt.gz", {"users": 4039, "rows": 88_234}),
        (
            "soc-Slashdot0902.txt.gz",
            {"users": 82_168, "rows": 948_464, "self_loops": 78_303, "friendships": 504_230},
        ),
        ("HU_edges.csv", {"users": 47_538, "rows": 222_887}),
        ("out.petster-hamster-household", {"users": 921, "rows": 4032}),
        ("out.advogato", {"rows": 51_127, "self_loops": 3992}),
        ("soc-hamsterster.edges", {"users": 2426, "rows": 16_630}),
        ("soc-dolphins.mtx", {"users": 62, "rows": 159}),
        ("socfb-MIT.mtx", {"users": 6402, "rows": 251_230}),
    ],
)
def test_public_files_read_as_their_publishers_say(spark, shared, name, expected):
    assert nodecover.inspect(shared(f"files/{name}")).items() >= expected.items()


def test_a_folder_of_daily_logs_reads_once_its_columns_are_named(spark, shared, tmp_path):
    zipfile.ZipFile(shared("files/travian-messages.zip")).extractall(tmp_path)
    with pytest.raises(InputError, match="--active-column 2"):
        nodecover.inspect(tmp_path)
    found = nodecover.inspect(tmp_path, active_column=2, churned_column=3)
    assert (found["rows"], found["friendships"]) == (451_589, 28_701)
