"""What the first lines suggest is checked against all, and no value is read as another."""

import pytest
from readers import ids_of, links_of, pairs, pairs_of, users_of, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.sources import read_table, times

slow = pytest.mark.slow
MANY = range(3000)
NOTE = "n" * 100  # so that MANY lines are more than the head of a file


def test_a_late_line_break_in_a_cell_is_no_new_row(spark, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    text = f'active,churned,note\n{early}z,c,"met in\nzurich, ch"\n"open,c,x\ny,"d",5" disk\n'
    links, report = links_of(spark, write(tmp_path / "links.csv", text), skip_bad_rows=True)
    assert {link[:2] for link in links if not link[0].isdecimal()} == pairs("z>c y>d")
    assert (report.rows, report.set_aside) == (3003, {"broken rows": 1})


def test_a_late_thousands_separator_asks_for_the_decimal_mark(spark, tmp_path):
    early = "".join(f"{n};churned;10\n" for n in MANY)
    path = write(tmp_path / "users.csv", f"id;status;worth\n{early}whale;churned;2.500\n")
    with pytest.raises(InputError, match=r"2\.500.*--decimal"):
        users_of(spark, path)
    settled = write(tmp_path / "more.csv", path.read_text() + "minnow;churned;0,5\n")
    assert users_of(spark, settled).rows.where("id = 'whale'").first().worth == 2500


@slow
def test_a_late_json_key_is_a_column(spark, tmp_path):
    early = "".join(f'{{"id":{n},"status":"active","note":"{NOTE}"}}\n' for n in MANY)
    path = write(tmp_path / "users.json", early + '{"id":"c","status":"churned","worth":9}\n')
    assert users_of(spark, path).rows.where("id = 'c'").first().worth == 9
    early = "".join(f'{{"active":{n},"churned":"{NOTE}"}}\n' for n in MANY)
    path = write(tmp_path / "links.json", early + '{"active":1,"churned":2,"p":0.5}\n')
    assert links_of(spark, path, skip_bad_rows=True)[0] == {("1", "2", 0.5)}


@slow
def test_stray_bytes_in_a_column_that_is_not_used_stop_nothing(spark, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    path = write(
        tmp_path / "links.csv", f"active,churned,note\n{early}".encode() + b"z,c,caf\xe9\n"
    )
    assert links_of(spark, path)[1].rows == 3001


@pytest.mark.parametrize("gap", ["\\N", "NA", pytest.param("NULL", marks=slow)])
def test_a_missing_id_is_no_user(spark, tmp_path, gap):
    path = write(tmp_path / "links.csv", f"active,churned\n1,10\n{gap},11\n2,{gap}\n")
    with pytest.raises(InputError, match=r"2 rows(?s:.*)line 3"):
        links_of(spark, path)
    links, report = links_of(spark, path, skip_bad_rows=True)
    assert (links, report.text_ids) == ({("1", "10", None)}, False)


@slow
def test_a_word_for_no_value_is_told_from_a_name(spark, tmp_path):
    from_r = '"active","churned","note"\n"NA","x","a,NA,b"\nNA,"y",NA\nNA,NA,NA\n"ann","x",NA\n'
    for text, links in ((from_r, "NA>x ann>x"), ("active\tchurned\nNULL\tx\nann\tNA\n", "ann>NA")):
        assert pairs_of(spark, write(tmp_path / "a.csv", text), skip_bad_rows=True) == pairs(links)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("0,1\nann,x\nbob,y\n", "ann>x bob>y"),
        (",0,1\n0,5,6\n1,7,8\n", "5>6 7>8"),
        ("0,1\n0,2\n", "0>1 0>2"),
        ("active,churned\n##f,x\n%%i,y\n#=k,z\n#------\n# a, note\n", "##f>x %%i>y #=k>z"),
        pytest.param("0,1,2\n5,6,0.5\n", "5>6", marks=slow),
        pytest.param('"V1","V2"\n5,6\n', "5>6", marks=slow),
        pytest.param('"active" "churned"\n"1" 5 6\n"2" 7 8\n', "5>6 7>8", marks=slow),
        pytest.param("##two words\n5 6\n", "5>6", marks=slow),
    ],
)
def test_headers_and_comments_are_told_from_rows(spark, tmp_path, text, links):
    assert pairs_of(spark, write(tmp_path / "links.csv", text)) == pairs(links)


@slow
def test_the_row_numbers_of_pandas_and_r_are_no_ids(spark, tmp_path):
    for text in (",0\n0,50\n1,60\n", '"","x"\n"1",50\n"2",60\n', ",user_id\n0,50\n1,60\n"):
        assert ids_of(spark, write(tmp_path / "ids.csv", text)) == {"50", "60"}


def days_of(spark, tmp_path, texts):
    path = write(tmp_path / "times.tsv", "id\tlast_seen\n" + "".join(f"1\t{t}\n" for t in texts))
    table = read_table(spark, path, Reading(), {"id", "lastseen"})
    rows = table.rows.where("problem IS NULL").selectExpr("c1", times.day(table, 1, Reading()))
    return {text: day and day.isoformat() for text, day in rows.collect()}


def test_a_time_counts_on_its_day_in_utc(spark, tmp_path):
    late = [
        "2026-03-15T23:30:00-05:00", "Sun, 15 Mar 2026 23:30:00 -0500", "2026-03-15 23:30:00 PST",
        "2026-03-15 23:30:00.000 America/Los_Angeles", "2026-03-15 23:30:00-05", "3/15/26 11:30 PM EST",
        "Sun Mar 15 23:30:00 PDT 2026", "Sun Mar 15 2026 23:30:00 GMT-0500 (Central Daylight Time)",
        "15/Mar/2026:23:30:00 -0500", "2026-03-15T23:30-05:00[America/Chicago]", "20260315T233000-0500",
        "2026-03-15 23:30:00 -0500 CDT", "2026-03-17 01:00:00 +0530", "2026-03-16 23:59:59.123456 UTC",
        "1773619200000000", "1773619200000000000", "1.7736192E9", "1773619200.5", "202603162330",
        "March 16, 2026 at 9:05 pm", "3/16/2026 12:00:00 AM", "2026-03-16T10:00:00Z", "2026-03-15 23:30 UTC-5",
    ]  # fmt: skip
    others = {"12/31/99": "1999-12-31", "1/1/70": "1970-01-01", "31-Dec-99": "1999-12-31"}
    unreadable = [
        "2026-03-15 23:30:00 IST",
        "2026-03-15 23:30 Mars/Olympus",
        "0000-00-00 00:00:00",
        "20527",
    ]
    expected = dict.fromkeys(late, "2026-03-16") | others | dict.fromkeys(unreadable)
    assert days_of(spark, tmp_path, expected) == expected
