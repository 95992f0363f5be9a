import datetime as dt
import json
from collections import defaultdict

import pandas as pd
import pytest
from builders import unpacked

import nodecover
from nodecover import InputError
from nodecover.output.exports.records import json_lines, records_of
from nodecover.store import Store


@pytest.fixture
def store(released_store):
    return released_store


def test_an_export_cannot_replace_a_table_of_the_store(store):
    with pytest.raises(InputError, match="belongs to the store"):
        nodecover.export("paper", out=f"{store}/chosen", store=store)


def test_a_later_export_cannot_replace_the_runs_input(spark, store, tmp_path):
    opened, links = Store(spark, store), tmp_path / "links.csv"
    record = opened.get("paper")
    opened.save(record, input=record.input.model_copy(update={"source": str(links)}))
    with pytest.raises(InputError, match="replace the input"):
        nodecover.export("paper", lists=links, store=store)
    assert not links.exists()


def test_the_records_and_the_groups_are_those_of_the_lists_in_files_and_views(spark, tmp_path):
    store = unpacked("store-2", tmp_path / "store")
    result = nodecover.show("ruled", store=store)
    result.export(lists=tmp_path / "lists.jsonl", groups=tmp_path / "groups.csv")
    lists, figures = result.lists.orderBy("active", "rank").toArrow(), result.to_dict()
    friends = defaultdict(list)
    for row in lists.to_pylist():
        friends[str(row["active"])].append(str(row["churned"]))
    expected = [
        {"active": active, "friends": friends[active], "run_id": "ruled", "day": figures["day"]}
        for active in sorted(friends)
    ]
    viewed = nodecover.sql("list_records", store=store).drop("arm").orderBy("active").toArrow()
    planned = records_of(lists, dt.date.fromisoformat(figures["day"]))
    for text, run_id in (
        ((tmp_path / "lists.jsonl").read_bytes(), "ruled"),
        (json_lines(viewed), "ruled"),
        (json_lines(planned), None),
    ):
        assert [*map(json.loads, text.splitlines())] == [e | {"run_id": run_id} for e in expected]

    groups = pd.read_csv(tmp_path / "groups.csv", dtype=str).groupby("campaign_group").churned
    listed, held = (set(groups.get_group(name)) for name in ("listed", "holdout"))
    on_lists = {friend for its in friends.values() for friend in its}
    assert listed <= on_lists and len(on_lists - listed) == result.refills > 0
    assert len(held - on_lists) == len(held) == result.held_out > 0
    assert nodecover.sql("campaign_groups", store=store).count() == len(listed | held)
