"""Three weeks of one series, and all that is asked of them afterwards. Expected values are recounts."""

import datetime as dt
import json
import random
import shutil
from collections import Counter

import oracle
import pandas as pd
import pytest

import nodecover
from nodecover import InputError
from nodecover.cli import job
from nodecover.store import Store

pytestmark = pytest.mark.slow
GRAPH = oracle.random_graph(21, 80, 400, 14)
LINKS = pd.DataFrame(oracle.rows_of(GRAPH), columns=["active", "churned", "probability"])
FRIENDS = sorted({*LINKS.churned})
USERS = pd.DataFrame({"id": [*GRAPH, *FRIENDS]}).assign(
    status=lambda users: ["active" if each in GRAPH else "churned" for each in users.id],
    cost=2.0,
    sends=lambda users: (1 + users.id % 4) / 4,
    server=lambda users: [f"<b>{each % 15}" if each % 7 else None for each in users.id],
)
WEEKLY = {
    **{"series": "w", "cooldown_days": 14, "users": USERS, "send_column": "sends", "spend": 20},
    **{"method": "greedy", "list_size": 6, "holdout": "30%", "exclude": "3"},
}
DAYS = [dt.date(2026, 4, day) for day in (1, 8, 15)]
IDS = [f"w-{day}" for day in DAYS]


@pytest.fixture(scope="module")
def weeks(spark, tmp_path_factory):
    store = str(tmp_path_factory.mktemp("series") / "store")
    results = [nodecover.run(LINKS, as_of=day, store=store, **WEEKLY) for day in DAYS]
    groups = nodecover.sql("campaign_groups", store=store).toPandas().astype({"churned": int})
    return store, results, [groups[groups.run_id == name] for name in IDS]


@pytest.fixture
def store(weeks, tmp_path):
    return str(shutil.copytree(weeks[0], tmp_path / "store"))


def chosen(result):
    return {row.active for row in result.chosen.collect()}


def test_each_week_leaves_out_whom_the_last_fortnight_chose_listed_or_held_out(weeks):
    store, results, groups = weeks
    assert [(r.run_id, r.to_dict()["series"]) for r in results] == [(name, "w") for name in IDS]
    assert len({r.to_dict()["settings"]["holdout_salt"] for r in results}) == 3
    for before, now, planned in zip(results, results[1:], groups, strict=False):
        cooling = {*planned.churned} | {row.churned for row in before.lists.collect()}
        left = LINKS[~LINKS.active.isin(chosen(before) | {3}) & ~LINKS.churned.isin(cooling)]
        assert now.to_dict()["graph"]["links"] == len(left)  # 14 days ago is no longer too soon
    rows = nodecover.sql("series_runs", store=store).collect()
    assert [(r.day, r.input_links, r.links_change or 0) for r in rows] == [
        (day, len(LINKS), 0) for day in DAYS
    ]


def test_a_link_counts_by_its_senders_probability(weeks):
    result, sends = weeks[1][0], dict(zip(USERS.id, USERS.sends, strict=True))
    planned = nodecover.sql("campaign_links", run_id=IDS[0], store=weeks[0]).collect()
    lists = {a: {} for a in chosen(result)}
    for a, c in ((int(row.active), int(row.churned)) for row in planned):
        lists[a][c] = sends[a] * GRAPH[a][c]
    assert result.fitness == pytest.approx(oracle.fitness(lists, lists, "returns"))


def test_a_retry_rests_neither_itself_nor_later_weeks_and_drift_stops_a_run(weeks, store, tmp_path):
    again = nodecover.run(LINKS, as_of=DAYS[1], store=store, **WEEKLY)
    assert again.to_dict() == weeks[1][1].to_dict()
    with pytest.raises(InputError, match=r"links, against .*\(-50%\).*--max-drift 5\d%"):
        nodecover.run(LINKS[::2], as_of="2026-04-22", out=tmp_path / "a.csv", store=store, **WEEKLY)
    assert (
        len(Store(again._store.spark, store).records()) == 3 and not (tmp_path / "a.csv").exists()
    )


def test_pruning_spares_what_the_cooldown_needs(store):
    plan = nodecover.prune(older_than=0, dry_run=True, store=store)
    assert (plan.runs, plan.resting) == (IDS[:1], IDS[1:])
    assert nodecover.prune(older_than=0, force=True, dry_run=True, store=store).runs == IDS


def test_the_lift_of_a_series_counts_each_return_once_within_its_window(weeks, tmp_path, capsys):
    store, _, groups = weeks
    rng = random.Random(0)
    visits = [
        (friend, DAYS[0] + dt.timedelta(rng.randrange(-5, 30)), rng.randrange(9))
        for friend in FRIENDS
        for _ in range(rng.randrange(3))
    ]
    pd.DataFrame(visits, columns=["user_id", "time", "paid"]).to_csv(
        tmp_path / "back.csv", index=False
    )
    USERS.to_csv(tmp_path / "users.csv", index=False)
    options = [
        "--series=w",
        f"--returned={tmp_path}/back.csv",
        "--window-days=16",
        f"--store={store}",
    ]
    options += ["--value-column=paid", f"--users={tmp_path}/users.csv", "--by=server"]
    job(["lift", *options, "--as-of=2026-04-02", "--json"])  # a job's first weeks do not fail
    early = json.loads(capsys.readouterr().out)
    assert (early["runs"], early["extra_returns"], [*early["left_out"]]) == ([], None, IDS)
    job(["lift", *options, "--as-of=2026-04-30", "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert (
        answer["left_out"] == {IDS[2]: "its window is open until 2026-04-30"}
        and early.keys() == answer.keys()
    )

    extra, value = 0, 0
    for index, run in enumerate(answer["runs"]):
        paid, later = Counter(), {*groups[2].churned}
        for friend, day, amount in visits:
            if 0 <= (day - DAYS[index]).days < 16 and not (friend in later and day >= DAYS[2]):
                paid[friend] += amount
        listed, held = (
            groups[index].churned[groups[index].campaign_group == g] for g in ("listed", "holdout")
        )
        counts = (len(listed), listed.isin(paid).sum(), len(held), held.isin(paid).sum())
        assert [run[k] for k in ("listed", "listed_returned", "holdout", "holdout_returned")] == [
            *counts
        ]
        extra += counts[1] - counts[3] * counts[0] / counts[2]
        value += listed.map(paid).sum() - held.map(paid).mean() * len(listed)
    assert (answer["extra_returns"], answer["extra_value"]) == pytest.approx((extra, value))
    assert answer["runs"][-1]["total"] == pytest.approx(extra) and answer["comparable"]
    assert answer["value_low"] < value < answer["value_high"] and answer["spent"] == 40
    assert answer["return_on_spend"] == pytest.approx(value / 40)
    assert [*answer["segments"]][-1] == "(the rest)" and len(answer["segments"]) > 10
    both = pd.concat(groups[:2]).merge(USERS, left_on="churned", right_on="id")
    on_12 = both.campaign_group[both.server == "<b>12"].value_counts()
    assert [answer["segments"]["<b>12"][group] for group in on_12.index] == [*on_12]
    assert sum(part["listed"] for part in answer["segments"].values()) == answer["listed"]

    alone = nodecover.lift(IDS[0], tmp_path / "back.csv", window_days=16, store=store)
    keys = ("listed_returned", "holdout_returned", "low")
    assert [getattr(alone, key) for key in keys] == pytest.approx(
        [answer["runs"][0][k] for k in keys]
    )

    log = pd.read_csv(tmp_path / "back.csv")
    log[log.time < "2026-04-26"].to_csv(tmp_path / "back.csv", index=False)
    job(["report", *options, f"--out={tmp_path}/series.html"])
    page = (tmp_path / "series.html").read_text()
    assert all(f'<td title="{name}">2026' in page for name in IDS[:2]) and "&lt;b&gt;1" in page
    assert f"{IDS[2]} is left out, as --returned lacks the rows from 2026-04-26 to" in page
    assert f'<b id="extra">{round(extra)}</b>' in page and "from 1 April 2026 to 23 April" in page


def test_explain_says_what_became_of_each_kind_of_user(weeks):
    store, results, groups = weeks
    now, before, planned = chosen(results[1]), chosen(results[0]), groups[1]
    listed, held = (
        planned.churned[planned.campaign_group == g].iloc[0] for g in ("listed", "holdout")
    )
    eligible = LINKS[~LINKS.active.isin(before | {3}) & ~LINKS.churned.isin(groups[0].churned)]
    eligible = eligible[~eligible.churned.isin([row.churned for row in results[0].lists.collect()])]
    other = eligible.active[~eligible.active.isin(now)].mode()[0]
    unlisted = min({*eligible.churned} - {*eligible.churned[eligible.active.isin(now)]})
    users = [min(now), other, listed, held, unlisted, min(before), 3, "nobody"]
    answer = [nodecover.explain(IDS[1], user, store=store) for user in users]
    assert [each.status for each in answer] == [
        *(
            "chosen",
            "not_chosen",
            "listed",
            "held_out",
            "not_listed",
            "left_out",
            "left_out",
            "unknown",
        )
    ]
    lists = results[1].lists.toPandas().sort_values("rank")
    assert [int(f["churned"]) for f in answer[0].friends] == [
        *lists.churned[lists.active == min(now)]
    ]
    assert {*map(int, answer[2].inviters)} == {*lists.active[lists.churned == listed]}
    assert IDS[0] in answer[5].reason and answer[6].rule == "exclude"

    sends, stays = dict(zip(USERS.id, USERS.sends, strict=True)), dict.fromkeys(FRIENDS, 1.0)
    for row in nodecover.sql("campaign_links", run_id=IDS[1], store=store).collect():
        stays[int(row.churned)] *= (
            1 - sends[int(row.active)] * GRAPH[int(row.active)][int(row.churned)]
        )
    gains = sorted(
        stays[c] * sends[other] * GRAPH[other][c]
        for c in eligible.churned[eligible.active == other]
    )
    assert answer[1].gain == pytest.approx(sum(gains[-6:]))
    assert answer[1].weakest_gain == min(row.gain for row in results[1].chosen.collect())


def test_diff_counts_the_users_and_names_the_settings(weeks, capsys):
    store, results, _ = weeks
    answer, (first, last) = nodecover.diff(IDS[0], IDS[2], store=store), map(chosen, results[::2])
    assert (answer.kept, answer.added, answer.dropped) == (
        len(first & last),
        len(last - first),
        len(first - last),
    )
    assert {row.active for row in answer.users.where("change = 'added'").collect()} == last - first
    assert answer.settings == {"as_of": ["2026-04-01", "2026-04-15"]} and "links" in answer.input
    job(["diff", IDS[0], IDS[1], "--store", store])
    assert "0 kept, 10 added, 10 dropped" in capsys.readouterr().out
