import pandas as pd
import pytest
from readers import intake, pairs, write

from nodecover import InputError


def test_rules_on_costs_and_segments_need_a_users_table(engine, store):
    links = pd.DataFrame({"active": [1], "churned": [2]})
    users = pd.DataFrame({"id": [1, 2], "status": ["active", "churned"]})
    for options, message in (
        ({"spend": 5}, "--spend needs each active user's cost"),
        ({"quota": "a=1", "users": users}, "--segment-column"),
        ({"spend": 5, "users": users.assign(cost=[-1, None])}, "the cost of 1, -1"),
    ):
        with pytest.raises(InputError, match=message):
            intake(engine, store, links, **options)


def test_a_file_that_changes_meanwhile_is_noticed(engine, store, tmp_path):
    given, kept = intake(engine, store, write(tmp_path / "links.csv", "active,churned\n1,2\n"))
    write(tmp_path / "links.csv", "active,churned\n1,2\n3,4\n")
    with pytest.raises(InputError, match="changed while"):
        given.links.check_unchanged()
    assert kept == pairs("1>2")
