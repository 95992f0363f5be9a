"""Ids that miss each other only by their spelling are matched, or stop the run."""

import pandas as pd
import pytest
from readers import intake, links_of, pairs, write

import nodecover
from nodecover import InputError

UUID = "0f8fad5b-d9cb-469f-a165-70867728950e"
LONG = "1234567890123456789"


def test_an_opt_out_is_left_out_in_every_sure_spelling(engine, store, tmp_path):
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
    given, kept = intake(engine, store, links, exclude=listed, include=[3.0])
    assert kept == pairs("2>z 3>z") and [row.id for row in given.required.fetch()] == ["3"]
    assert given.report.id_lists == {
        "exclude": {"ids": 5, "matched": 4},
        "include": {"ids": 1, "matched": 1},
    }


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("7", "'7' where .* has '007'"),
        ("1234567890123450000", LONG),
        ("9.87654E+17", "spreadsheet"),
        ("a\nb\nc\nanna, by mail", "has 'anna'"),
        ("player\nanna", "could be the column's name"),
    ],
)
def test_an_opt_out_in_doubt_stops_the_run(engine, store, tmp_path, listed, message):
    links = write(tmp_path / "links.csv", f"active,churned\n007,anna\n8,{LONG}\n8,player\n")
    with pytest.raises(InputError, match=message):
        intake(
            engine, store, links, exclude=write(tmp_path / "out.txt", listed), skip_bad_rows=True
        )


def test_twins_in_one_input_stay_apart_and_are_noted(engine, store, tmp_path, caplog):
    caplog.set_level("INFO", "nodecover")
    links = write(tmp_path / "links.csv", "active,churned\nAnna,x\nanna,y\n")
    assert intake(engine, store, links, exclude=["anna", "ANNA2"])[1] == pairs("Anna>x")
    assert "both 'Anna' and 'anna'" in caplog.text
    forms = write(tmp_path / "forms.csv", "active,churned\na,José\na,Jose\u0301\n")
    assert nodecover.inspect(forms)["users"] == 3 and r"'Jose\u0301' and 'José'" in caplog.text


def test_links_meet_users_whose_ids_went_through_a_float(engine, tmp_path):
    users = write(tmp_path / "users.csv", "id,status\n1.0,active\n2.0,churned\n3,churned\n")
    links, report = links_of(engine, pd.DataFrame({"a": [1, 3, 1], "b": [2, 1, 9]}), users=users)
    assert {link[:2] for link in links} == pairs("1>2 1>3")
    assert (report.set_aside, report.id_types) == ({"unknown users": 1}, ("bigint", "bigint"))


def test_links_and_users_in_doubt_stop_the_run_until_told_to_go_on(engine, tmp_path):
    users = write(tmp_path / "users.csv", "id,status\n1,active\n2,churned\n7,churned\n")
    links = write(tmp_path / "links.csv", "user,friend\n1.0,2\n1,007\n")
    with pytest.raises(InputError, match=r"'007' where .* has '7'.*--skip-bad-rows"):
        links_of(engine, links, users=users)
    assert links_of(engine, links, users=users, skip_bad_rows=True)[0] == {("1", "2", None)}


def test_a_comparison_goes_on_without_strangers_but_not_without_anybody(engine, store, caplog):
    caplog.set_level("INFO", "nodecover")
    links = pd.DataFrame({"active": [1, 2], "churned": [10, 11]})
    given, _ = intake(engine, store, links, compare="1,10,99")
    assert [row.id for row in given.compared.fetch()] == ["1"] and "without 10, 99" in caplog.text
    assert given.report.id_lists == {"compare": {"ids": 3, "matched": 1}}
    with pytest.raises(InputError, match="no active user"):
        intake(engine, store, links, compare="99")


@pytest.mark.slow
def test_a_cooldown_keeps_the_sides_apart_and_a_lift_matches_spellings(spark, engine, store):
    first = pd.DataFrame({"active": 1, "churned": range(2, 40)})
    result = nodecover.run(
        first, budget=1, method="degree", holdout="30%", holdout_salt="a", run_id="a", store=store
    )
    listed = [row.churned for row in result.lists.collect()]
    later = pd.DataFrame([(1, 90), (listed[0], 1), (91, listed[0])], columns=["active", "churned"])
    for each in (spark, engine):
        assert intake(each, store, later, cooldown="a")[1] == pairs(f"{listed[0]}>1")
    lift = nodecover.lift("a", [f"{one}.0" for one in [*listed, 99]], store=store)
    assert (lift.lift, lift.id_lists["returned"]["matched"]) == (1, len(listed))
