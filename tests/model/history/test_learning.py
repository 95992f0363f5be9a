"""Plans on logs, which learn with no Java."""

import datetime as dt
import zipfile

import pandas as pd
import pytest
from games import CAMPAIGN, LAST_DAY, READING, followed, game, until

import nodecover

DAY = LAST_DAY - dt.timedelta(14)
THEN = READING | {"as_of": DAY}


@pytest.fixture(scope="module")
def planner():
    return nodecover.planner(game(60_000)[1], **THEN, **CAMPAIGN)


def pairs(plan):
    return plan.lists[["active", "churned", "rank"]].to_numpy().tolist()


def test_learned_lists_find_close_friends_and_no_mass_mailers_and_expect_what_follows(planner):
    server, log = game(60_000)
    learned, reach = planner.plan(), planner.plan(objective="reach", list_size=1000)
    summary = learned.to_dict()
    assert (summary["objective"], summary["probabilities"]) == ("returns", "history")
    _, never_acted, _, reunions = followed(log, learned.lists, DAY, 7)
    theirs = followed(log, planner.plan(objective="reach").lists, DAY, 7)
    assert reunions > 1.5 * theirs[3] and never_acted < theirs[1] / 3
    assert learned.fitness == pytest.approx(reunions, rel=0.35)
    close = [
        server.closeness(*plan.lists[["active", "churned"]].to_numpy().T).mean()
        for plan in (learned, reach)
    ]
    assert close[0] > 2 * close[1]
    mailers = [server.is_mailer[plan.chosen.active].sum() for plan in (learned, reach)]
    assert mailers[0] < mailers[1] / 2
    assert "learned from 8 earlier days" in str(learned)


def test_reach_counts_all_friends_alike_and_the_chances_order_its_lists(planner):
    plan = planner.plan(objective="reach", list_size=1000)
    assert plan.fitness == plan.lists.churned.nunique()
    is_stranger = ~plan.lists.churned.isin(until(game(60_000)[1], DAY).who)
    alone = plan.lists.assign(last=is_stranger).drop_duplicates("churned", keep=False)
    assert is_stranger.any() and alone.groupby("active")["last"].is_monotonic_increasing.all()


def test_a_friend_who_never_acted_has_no_comeback():
    _, log = game()
    strangers = pd.DataFrame(
        {"who": log.who.iloc[-1], "whom": [7001, 7002], "time": log.time.iloc[-1]}
    )
    plan = nodecover.plan(
        pd.concat([log, strangers]), **READING, budget="100%", list_size=1000, method="greedy"
    )
    assert plan.to_dict()["probabilities"] == "history" and plan.fitness > 0
    assert not plan.lists.query("churned > 7000").probability.any()


def test_neither_later_events_nor_the_order_of_the_rows_touch_the_lists(planner):
    earlier = until(game(60_000)[1], DAY).sample(frac=1, random_state=0)
    again, plan = nodecover.plan(earlier, **THEN, **CAMPAIGN), planner.plan()
    assert pairs(again) == pairs(plan) and again.fitness == plan.fitness


@pytest.mark.parametrize(("days", "source"), [(90, "history"), (12, "formula")])
def test_a_newsletter_is_not_chosen_although_a_few_users_answer_it(days, source):
    server, log = game()
    times = pd.date_range(end=LAST_DAY, periods=13, freq="7D")
    mail = [(9999, user, time) for time in times for user in range(server.users)]
    answers = [(user, 9999, time) for user, time in log[["who", "time"]][::200].to_numpy()]
    log = pd.concat([log, pd.DataFrame(mail + answers, columns=log.columns)])
    log = log[log.time.dt.date > LAST_DAY - dt.timedelta(days)]
    plan = nodecover.plan(log, **READING, **CAMPAIGN)
    assert plan.to_dict()["probabilities"] == source
    assert len(plan.chosen) > 10 and 9999 not in set(plan.chosen.active)


def test_a_short_log_gets_the_stated_formula():
    rows = [("b", "a", 1), ("b", "a", 2), ("a", "b", 3), ("a", "c", 9), ("a", "b", 9)]
    log = pd.DataFrame(
        [(who, whom, dt.date(2026, 1, day)) for who, whom, day in rows],
        columns=["who", "whom", "time"],
    )
    plan = nodecover.plan(log, churn_days=4, as_of="2026-01-10", budget=1, method="greedy")
    assert plan.to_dict()["probabilities"] == "formula" and "from a formula" in str(plan)
    assert plan.fitness == pytest.approx(0.02 * 4 * 4 / 8 * 4 / 5 + 0.02 * 1 / 50 * 4 / 5)
    assert pairs(plan) == [["a", "b", 1], ["a", "c", 2]]


def test_a_users_table_adds_worth_senders_and_rules_to_the_chances(planner):
    server, log = game(60_000)
    users = pd.DataFrame({"user": range(server.users), "worth": 3.0, "send": 1.0})
    plain = planner.plan()
    options = {"users": users, "time_column": "time", **THEN, **CAMPAIGN}
    with_users = nodecover.planner(log, send_column="send", **options)
    weighted = with_users.plan()
    assert weighted.fitness == pytest.approx(3 * plain.fitness) and "Friends worth" in str(weighted)
    banned = [plain.chosen.active[0], plain.lists.churned[0]]
    ruled = with_users.plan(exclude=banned)
    assert not {*ruled.lists.active, *ruled.lists.churned} & {*banned}
    assert 0.9 * weighted.fitness < ruled.fitness < weighted.fitness


def test_a_status_column_needs_no_churn_days():
    server, log = game()
    users = pd.DataFrame({"user": range(server.users), "is_active": server.last_day > 80})
    plan = nodecover.plan(log, users=users, time_column="time", as_of=LAST_DAY, **CAMPAIGN)
    assert plan.to_dict()["probabilities"] == "history" and "within 17 days" in str(plan)
    assert 0.03 < plan.fitness / plan.covered < 0.5


@pytest.mark.parametrize("columns", [["who", "whom", "time"], ["who", "time"]])
def test_a_friendship_graph_learns_from_the_logs_beside_it(columns):
    _, log = game(60_000)
    graph = until(log, DAY)[["who", "whom"]].drop_duplicates().set_axis(["user", "friend"], axis=1)
    planner = nodecover.planner(graph, activity=[log[columns]], **THEN, **CAMPAIGN)
    learned, reach = planner.plan(), planner.plan(objective="reach")
    assert learned.to_dict()["probabilities"] == "history"
    ours, theirs = (followed(log, plan.lists, DAY, 7) for plan in (learned, reach))
    assert ours[2] / ours[0] > 1.3 * theirs[2] / theirs[0]


@pytest.mark.slow
def test_the_travian_messages_give_the_reunions_that_the_manual_states(shared, tmp_path):
    zipfile.ZipFile(shared("files/travian-messages.zip")).extractall(tmp_path)
    own, reach, last = nodecover.backtest(tmp_path, churn_days=4, **CAMPAIGN)
    assert [day["day"] for day in own["days"]] == ["2009-12-19", "2009-12-23", "2009-12-27"]
    assert own["reunions"] >= 260 > last["reunions"] > reach["reunions"]
    assert own["never_acted"] <= 0.02 * own["listed"]
    assert own["expected"] == pytest.approx(own["reunions"], rel=0.25)
