"""A run with --versus: its options, the team's lists, and one campaign through Spark."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import nodecover
from nodecover.config import Reading, Settings
from nodecover.errors import InputError
from nodecover.input.matching import Ids
from nodecover.input.ranked_lists import read_ranked_lists
from nodecover.pipeline.ingest.arms import halves


def test_the_arms_limits_add_up_to_those_of_the_run():
    quota = "a=5,b=3..7,c=10%..40%,d=..4"
    settings = Settings.parse({"budget": "11%", "spend": 30, "quota": quota, "versus": "degree"})
    ours, theirs = halves(settings, 100)
    assert (ours.budget, theirs.budget, ours.spend, theirs.spend) == (6, 5, 15, 15)
    assert ours.quota == {"a": "3..3", "b": "1..3", "c": "10%..40%", "d": "..2"}
    assert theirs.quota == {"a": "2..2", "b": "2..4", "c": "10%..40%", "d": "..2"}


def test_both_arms_have_a_control_group():
    options = {"budget": 10, "versus": "degree"}
    assert Settings.parse(options).with_defaults().holdout == 0.2
    with pytest.raises(InputError, match="needs a control group"):
        Settings.parse(options | {"holdout": "none"})


@pytest.mark.parametrize(
    "text",
    [
        "active,churned\n1,9\n1,7\n1,8\n",
        "active,churned,rank\n1,7,2\n1,8,10\n1,9,1\n",
        "user_id,friend_id,score\n1,7,0.5\n1,8,0.1\n1,9,0.9\n",
    ],
)
def test_the_teams_order_is_its_rank_its_score_or_its_lines(engine, tmp_path, text):
    (tmp_path / "lists.csv").write_text(text)
    known = Ids(engine.rows(pa.table({"id": ["1", "7", "8", "9"]})), "the links")
    rows = read_ranked_lists(tmp_path / "lists.csv", known, Reading())
    assert [row.churned for row in rows.first(3, "rank")] == ["9", "7", "8"]


def test_lists_without_an_order_are_refused(engine, tmp_path):
    pd.DataFrame({"active": [1], "churned": [7]}).to_parquet(tmp_path / "lists.parquet")
    known = Ids(engine.rows(pa.table({"id": ["1", "7"]})), "the links")
    with pytest.raises(InputError, match="Add a column rank"):
        read_ranked_lists(tmp_path / "lists.parquet", known, Reading())


@pytest.mark.slow
def test_a_campaign_against_the_teams_lists(spark, store):
    rng = np.random.default_rng(0)
    ends = {"active": np.repeat(np.arange(120), 6), "churned": rng.integers(1000, 1300, 720)}
    links = pd.DataFrame(ends).drop_duplicates()
    team = links.sample(frac=1, random_state=0).assign(rank=np.arange(len(links)))
    place = {"store": store, "spark": spark}
    options = {"budget": 41, "list_size": 3, "method": "greedy", **place}
    first = {"run_id": "first", "versus": team, "holdout_salt": "a", "max_invites": 1, **options}
    result = nodecover.run(links, **first)
    chosen, lists, groups = (
        each.toPandas() for each in (result.chosen, result.lists, result.groups)
    )

    assert chosen.arm.value_counts().to_dict() == {"nodecover": 21, "versus": 20}
    assert chosen.active.is_unique and groups.churned.is_unique and lists.churned.is_unique
    assert len(groups.groupby(["arm", "campaign_group"])) == 4
    assert set(lists.churned).isdisjoint(groups.churned[groups.campaign_group == "holdout"])
    empty = nodecover.sql("SELECT bigint(active) FROM empty_lists", **place).toPandas().active
    assert set(empty) == set(chosen.active) - set(lists.active)
    theirs = chosen[chosen.arm == "versus"].sort_values("rank").active
    assert team.groupby("active")["rank"].min()[theirs].is_monotonic_increasing
    their_lists = lists[lists.arm == "versus"].merge(team, on=["active", "churned"])
    ranks = their_lists.sort_values("rank_x").groupby("active").rank_y
    assert ranks.is_monotonic_increasing.all() and ranks.size().max() == 3

    assert nodecover.run(links, **first).to_dict() == result.to_dict()

    later = nodecover.plan(links, budget="100%", method="degree", cooldown="first", store=store)
    rested = links.active.isin(chosen.active) | links.churned.isin(
        [*lists.churned, *groups.churned]
    )
    assert set(later.lists.churned) == set(links.churned[~rested])
    assert set(later.chosen.active) == set(links.active[~rested])

    # Every friend whom our arm lists comes back, and nobody else does.
    returned = lists.churned[lists.arm == "nodecover"].tolist()
    lift = nodecover.lift("first", returned, **place)
    ours, other = lift.arms["nodecover"], lift.arms["versus"]
    assert ours.shared and other.shared and other.extra_per_asked == 0
    assert lift.versus == pytest.approx(((groups.arm == "nodecover").sum() + other.shared) / 21)
    assert 0 < lift.versus_low < lift.versus < lift.versus_high
    assert "nodecover does better than your own lists" in str(lift)

    inviter, friend = their_lists.loc[0, ["active", "churned"]].tolist()
    assert nodecover.forget([inviter, friend], **place).gone
    assert nodecover.verify("first", **place).ok  # which has the audit from before the erasure
    left = nodecover.show("first", **place).lists.toPandas()
    assert inviter not in set(left.active) and friend not in set(left.churned)
