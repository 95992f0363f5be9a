"""Ids that miss each other only by their spelling are matched, or stop the run."""

import pandas as pd
import pytest
from readers import intake, links_of, pairs, write

import nodecover
from nodecover import InputError
from nodecover.inputs import spelling

UUID = "0f8fad5b-d9cb-469f-a165-70867728950e"
LONG = "1234567890123456789"


def relation(rewritten, original, is_rounded=False):
    shared = {*spelling.keys(rewritten, is_rounded)[1]} & {*spelling.keys(original, False)[0]}
    return (
        "sure" if any(key.startswith(spelling.SURE) for key in shared) else "doubt" * bool(shared)
    )


@pytest.mark.parametrize(
    ("rewritten", "original"),
    [
        ("105.0", "105"), ("105,00", "105"), ("1e+05", "100000"), ("1.2345678E7", "12345678"),
        ("'+4915", "+4915"), ("'@anna", "@anna"), ('="007"', "007"), (" anna\u00a0", "anna"),
        ("\u200banna", "anna"), ("Jose\u0301", "José"), (UUID.upper(), UUID), (f"{{{UUID}}}", UUID),
        (UUID.replace("-", ""), UUID),
    ],
)  # fmt: skip
def test_a_rewriting_that_loses_nothing_is_undone(rewritten, original):
    assert relation(rewritten, original) == relation(original, rewritten) == "sure"


@pytest.mark.parametrize(
    ("rewritten", "original"),
    [
        ("7", "007"), ("7.0", "007"), ("ANNA", "anna"), ("4915", "+4915"), ("1,234", "1234"),
        ("1.000", "1000"), ("1.1", "1.10"), ("'007", "007"), ("b'anna'", "anna"), ("JosÃ©", "José"),
        ("Jos?", "José"), ("Jos\ufffd", "José"), ("Jos\\u00e9", "José"), ("a%40b.c", "a@b.c"),
        ("1.23457E+18", LONG), ("1.23E+18", LONG), ("1.2345678901234568e+18", LONG),
        ("1.2E+11", "123456789012"), ("+49 151 123-45", "+4915112345"), ("\uff21b", "Ab"),
    ],
)  # fmt: skip
def test_a_rewriting_that_loses_something_leaves_a_doubt(rewritten, original):
    assert relation(rewritten, original) == relation(original, rewritten) == "doubt"


def test_long_numbers_are_in_doubt_only_where_their_input_was_rounded():
    assert relation("1234567890123450000", LONG) == "doubt"
    for rounded in ("1234567890123456768", "1234567890123456800"):
        assert (relation(rounded, LONG, True), relation(rounded, LONG)) == ("doubt", "")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("15", "1.5"),
        ("-5", "5"),
        ("12e3", "12000"),
        ("Ann Lee", "Ann"),
        ("123456", "123457"),
        ("é", "ü"),
    ],
)
def test_different_ids_have_nothing_in_common(one, other):
    assert relation(one, other) == relation(other, one) == ""


def test_an_opt_out_is_left_out_in_every_sure_spelling(spark, store, tmp_path):
    links = pd.DataFrame(
        [
            ("1", "x"),
            ("1.0", "y"),
            ("+49", "x"),
            ("2", "José"),
            ("2", UUID),
            ("2", "z"),
            ("3", "z"),
        ],
        columns=["active", "churned"],
    )
    listed = write(tmp_path / "out.csv", f"id\n1\n'+49\nJose\u0301\n{UUID.upper()}\ngone\n")
    given, kept = intake(spark, store, links, exclude=listed, include=[3.0])
    assert kept == pairs("2>z 3>z") and [row.id for row in given.required.collect()] == ["3"]
    assert given.report.id_lists == {
        "exclude": {"ids": 5, "matched": 4},
        "include": {"ids": 1, "matched": 1},
    }


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("7", "'7' where .* has '007'"),
        pytest.param("1234567890123450000", LONG, marks=pytest.mark.slow),
        pytest.param("9.87654E+17", "spreadsheet", marks=pytest.mark.slow),
        pytest.param("a\nb\nc\nanna, by mail", "has 'anna'", marks=pytest.mark.slow),
        pytest.param("player\nanna", "could be the column's name", marks=pytest.mark.slow),
    ],
)
def test_an_opt_out_in_doubt_stops_the_run(spark, store, tmp_path, listed, message):
    links = write(tmp_path / "links.csv", f"active,churned\n007,anna\n8,{LONG}\n8,player\n")
    with pytest.raises(InputError, match=message):
        intake(spark, store, links, exclude=write(tmp_path / "out.txt", listed), skip_bad_rows=True)


@pytest.mark.slow
def test_twins_in_one_input_stay_apart_and_draw_a_warning(spark, store, tmp_path, caplog):
    links = write(tmp_path / "links.csv", "active,churned\nAnna,x\nanna,y\n")
    assert intake(spark, store, links, exclude=["anna", "ANNA2"])[1] == pairs("Anna>x")
    assert "such as 'Anna' and 'anna'" in caplog.text
    forms = write(tmp_path / "forms.csv", "active,churned\na,José\na,Jose\u0301\n")
    assert nodecover.inspect(forms)["users"] == 3 and r"'Jose\u0301' and 'José'" in caplog.text


def test_links_meet_users_whose_ids_went_through_a_float(spark, tmp_path):
    users = write(tmp_path / "users.csv", "id,status\n1.0,active\n2.0,churned\n3,churned\n")
    links, report = links_of(spark, pd.DataFrame({"a": [1, 3, 1], "b": [2, 1, 9]}), users=users)
    assert {link[:2] for link in links} == pairs("1>2 1>3")
    assert (report.set_aside, report.id_types) == ({"unknown users": 1}, ("bigint", "bigint"))


@pytest.mark.slow
def test_links_and_users_in_doubt_stop_the_run_until_told_to_go_on(spark, tmp_path):
    users = write(tmp_path / "users.csv", "id,status\n1,active\n2,churned\n7,churned\n")
    links = write(tmp_path / "links.csv", "user,friend\n1.0,2\n1,007\n")
    with pytest.raises(InputError, match=r"'007' where .* has '7'.*--skip-bad-rows"):
        links_of(spark, links, users=users)
    assert links_of(spark, links, users=users, skip_bad_rows=True)[0] == {("1", "2", None)}


@pytest.mark.slow
def test_a_comparison_goes_on_without_strangers_but_not_without_anybody(spark, store, caplog):
    links = pd.DataFrame({"active": [1, 2], "churned": [10, 11]})
    given, _ = intake(spark, store, links, compare="1,10,99")
    assert [row.id for row in given.compared.collect()] == ["1"] and "without 10, 99" in caplog.text
    assert given.report.id_lists == {"compare": {"ids": 3, "matched": 1}}
    with pytest.raises(InputError, match="no active user"):
        intake(spark, store, links, compare="99")


@pytest.mark.slow
def test_a_cooldown_keeps_the_sides_apart_and_a_lift_matches_spellings(spark, store):
    first = pd.DataFrame({"active": 1, "churned": range(2, 40)})
    result = nodecover.run(first, budget=1, method="degree", holdout="30%", run_id="a", store=store)
    listed = [row.churned for row in result.lists.collect()]
    later = pd.DataFrame([(1, 90), (listed[0], 1), (91, listed[0])], columns=["active", "churned"])
    assert intake(spark, store, later, cooldown="a")[1] == pairs(f"{listed[0]}>1")
    lift = nodecover.lift("a", [f"{one}.0" for one in [*listed, 99]], store=store)
    assert (lift.lift, lift.id_lists["returned"]["matched"]) == (1, len(listed))
