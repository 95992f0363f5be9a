"""What has gone out stays what `lift` and cool-downs go by, and a second week's draw is as fair."""

import re

import oracle
import pandas as pd
import pytest
from builders import links_frame, picks

import nodecover
from nodecover import InputError
from nodecover.store import Store

pytestmark = pytest.mark.slow
GRAPH = oracle.random_graph(3, 60, 200)


def listed(store, name):
    log = nodecover.outcomes(name, [1000], store=store).collect()
    return {(row.active, row.churned) for row in log if row.campaign_group == "listed"}


def test_a_retry_and_an_extension_leave_the_exported_campaign_alone(spark, store, tmp_path):
    links, out = links_frame(spark, GRAPH), tmp_path / "lists.csv"
    options = {"budget": 8, "method": "paper", "population": 6, "mutation": 0.3, "holdout": "30%"}
    options |= {"objective": "reach", "selection_base": "0%", "holdout_salt": "nodecover"}
    options |= {"generations": 3, "time_limit": 0.001, "run_id": "r", "lists": out, "store": store}
    first = nodecover.run(links, **options)
    sent = {*pd.read_csv(out)[["active", "churned"]].itertuples(index=False)}
    assert nodecover.run(links, task_links="1M", **options).to_dict() == first.to_dict()
    assert nodecover.resume("r", store=store).to_dict() == first.to_dict()

    later = nodecover.resume("r", time_limit="1h", task_links=500, store=store)
    assert later.fitness > first.fitness and later.to_dict()["settings"]["task_links"] == 500
    assert listed(store, "r") == sent != {row[:2] for row in later.lists.collect()}
    viewed = nodecover.sql("campaign_links", store=store).where("campaign_group = 'listed'")
    assert {(int(row.active), int(row.churned)) for row in viewed.collect()} == sent

    later.export(lists=out)
    with pytest.raises(
        InputError, match=r"different lists\. Name the one that went out: r@0 or r@3"
    ):
        nodecover.lift("r", [1000], store=store)
    with pytest.raises(InputError, match="In --cooldown, name the one"):
        nodecover.run(links, budget=1, cooldown="r", store=store)
    assert listed(store, "r@0") == sent and picks(nodecover.show("r@0", store=store)) == picks(
        first
    )
    page = nodecover.report("r@0", tmp_path / "r.html", store=store).read_text()
    assert f'id="fitness">{first.listed_fitness:.0f}<' in page
    top = re.findall(r"<tr><td>\d+</td><td>(\d+)</td>", page)
    assert {*map(int, top)} == picks(first) != picks(later)
    with pytest.raises(InputError, match=r"never ended at generation 1\. Its results are r@0, r@3"):
        nodecover.show("r@1", store=store)
    with pytest.raises(InputError, match="--series NAME --cooldown-days 14"):
        nodecover.run(links, budget=1, cooldown="14d", store=store)


def test_under_one_salt_a_cooldown_keeps_the_draw_fair_and_lift_says_when_it_is_not(
    spark, store, tmp_path
):
    lonely = {5000 + a: {6000 + a: 0.5} for a in range(12)}
    links = links_frame(spark, oracle.random_graph(4, 900, 3000, 12) | lonely)
    options = {"budget": 250, "objective": "returns", "method": "greedy", "list_size": 3}
    options |= {"holdout": "40%", "holdout_salt": "nodecover", "store": store}
    first = nodecover.run(
        links, run_id="first", include=[*lonely], lists=tmp_path / "sent.csv", **options
    )
    nodecover.run(links, run_id="rested", cooldown="first", **options)
    fair = nodecover.lift("rested", range(1000, 4000, 3), store=store)
    assert fair.comparable and fair.holdout / (fair.holdout + fair.listed) == pytest.approx(
        0.4, abs=0.04
    )
    nodecover.run(links, run_id="excluded", exclude=tmp_path / "sent.csv", **options)
    unfair = nodecover.lift("excluded", range(1000, 4000, 3), store=store)
    assert unfair.lift is None and "but --holdout was 40.0%" in unfair.caveat
    assert "held-out friends, but 0% of the listed ones" in unfair.caveat

    empty = picks(first) - {row.active for row in first.lists.collect()}
    viewed = nodecover.sql("empty_lists", run_id="first", store=store).collect()
    assert {int(row.active) for row in viewed} == empty
    assert Store(spark, store).get("first").result.all_held_out == len(empty) > 0
    assert f"{len(empty)} of the 250 chosen users have nobody to invite" in str(first)
