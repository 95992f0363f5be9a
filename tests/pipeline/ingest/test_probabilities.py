import pandas as pd
import pytest
from readers import intake, tuples

import nodecover
from nodecover import InputError


def test_the_default_is_returns_wherever_there_are_probabilities():
    links = pd.DataFrame({"active": [1, 1, 2], "churned": [5, 6, 7], "p": [0.1, 0.1, 0.9]})
    planner = nodecover.planner(links, budget=1, method="greedy")
    assert planner.plan().chosen.active.tolist() == [2]
    assert planner.plan(objective="reach").chosen.active.tolist() == [1]
    plain = nodecover.plan(links.drop(columns="p"), budget=1, method="greedy").to_dict()
    assert (plain["objective"], plain["probabilities"]) == ("reach", "none")


def test_senders_weigh_each_link(engine, store):
    links = pd.DataFrame({"user": [1, 2], "friend": [6, 6]})
    users = pd.DataFrame({"id": [1, 2, 6], "is_active": [1, 1, 0], "s": ["30%", "1", None]})
    given, _ = intake(engine, store, links, users=users, send_column="s")
    assert sorted(tuples(given.eligible, "active", "probability")) == [("1", 0.3), ("2", 1)]
    assert given.report.expects_reach and given.settings.objective == "returns"
    with pytest.raises(InputError, match="the chance that 1 sends, 30, is not from 0 to 1"):
        intake(engine, store, links, users=users.assign(s=[30, 1, None]), send_column="s")
