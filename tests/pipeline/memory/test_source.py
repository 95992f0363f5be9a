"""DuckDB and Spark give one graph, and greedy on it gives what a run gives."""

import random
import tempfile
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from readers import intake, tuples
from solving import seeds

import nodecover
from nodecover.input.tables import tasks
from nodecover.pipeline.memory import graph
from nodecover.session.duckdb_engine import DuckDBEngine

SPELLINGS = [
    int,
    str,
    "u{}".format,
    "{:04}".format,
    lambda n: f"Zoë {n}" * (1 + n % 7) if n % 3 else str(n),
]
FORMS = ["frame", "links.csv", "links.tsv.gz", "links.parquet", "links.json"]


def sample(seed, folder):
    """Links, friendships or events, with duplicates and faults, in some form; and options for them."""
    rng = random.Random(seed)
    spelled, has_users, form = rng.choice(SPELLINGS), rng.random() < 0.6, rng.choice(FORMS)
    pairs = [(rng.randrange(14), rng.randrange(20)) for _ in range(60)]
    links = pd.DataFrame(
        [(spelled(a), spelled(c), (a + c) % 5 / 4, "a, note") for a, c in pairs],
        columns=[*rng.choice([("active", "churned"), ("Source", "target_id")]), "p", "note"],
    ).drop(columns=rng.sample(["p", "note"], rng.randrange(2)))
    options = (
        {"budget": 3, "exclude": [spelled(pairs[0][1])]} if rng.random() < 0.5 else {"budget": 3}
    )
    links["status"] = rng.choices(["accepted", "pending", "blocked"], [12, 1, 1], k=60)
    if rng.random() < 0.4:
        links["time"] = [f"{rng.randint(1, 20)}.03.2026 10:00" for _ in pairs[1:]] + ["soon"]
        options |= {"churn_days": 3, "as_of": "2026-03-18", "time_column": "time"}
        options["event"] = "blocked=block"
    options["skip_bad_rows"] = True
    if has_users:
        known = range(18 if spelled in (int, str) else 20)
        words = rng.choice(
            [("status", "Active", "lapsed"), ("is_churned", 0, 1), ("active", True, False)]
        )
        users = pd.DataFrame(
            [
                (spelled(n), words[1 + n % 2], n / 4, n % 4, ["new", "old hand", None][n % 3])
                for n in known
            ],
            columns=["user_id", words[0], "ltv", "cost", "tier"],
        )
        users["opted_out"] = users.index == 4
        options |= {"users": saved(users, folder, rng.choice(FORMS).replace("links", "users"))}
        options |= {"directed": rng.random() < 0.3, "spend": 5, "quota": "new=..2"}
    return saved(links, folder, form), options


def saved(frame, folder, name):
    if name.endswith(".parquet"):
        frame.to_parquet(folder / name)
    elif name.endswith(".json"):
        frame.to_json(folder / name, orient="records", lines=True)
    elif name != "frame":
        frame.to_csv(folder / name, index=False, sep="\t" if "tsv" in name else ",")
    return frame if name == "frame" else folder / name


def contents(engine, store, links, options):
    given, _ = intake(engine, store, links, **options)
    found = [given.eligible.select("active", "churned", "segment", *given.values), given.left_out]
    found += [
        given.links.acts and given.links.acts.events,
        given.links.users and given.links.users.rows,
    ]
    return [rows and sorted(tuples(rows), key=str) for rows in found], given.report


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])
@given(seed=seeds)
def test_both_engines_give_the_same_graph(spark, seed):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "SMALL_BYTES", 0)  # so that Spark's tasks read even these few rows
        links, options = sample(seed, Path(folder))
        ours, theirs = (
            contents(each, folder, links, options) for each in (DuckDBEngine(None), spark)
        )
        assert ours == theirs


def test_the_hash_is_sparks(spark):
    texts = ["é" * (n % 2) + "abcdefghij"[n % 10] * n for n in (*range(1, 42), 64, 101)]
    rows = spark.createDataFrame(pa.table({"text": texts, "n": range(-9, len(texts) - 9)}))
    theirs = rows.selectExpr("xxhash64(3, text)", "xxhash64(n, n)").collect()
    numbers = np.arange(-9, len(texts) - 9)
    ours = graph.text_keys(pa.array(texts), 3), graph.hash_keys(numbers, numbers)
    assert [*map(tuple, theirs)] == [*zip(*ours, strict=True)]


def test_untidy_input_is_read_once_for_all_plans(tmp_path):
    (links := tmp_path / "links.csv").write_text("active,churned,p\n1,7,0.5\n2,8,0.25\n2,=9,50%\n")
    users = (
        "id,status,cost,send\n1,active,$2,1\n2,active,$3,0.5\n7,churned\n8,churned\n=9,churned\n"
    )
    (tmp_path / "users.csv").write_text(users)
    planner = nodecover.planner(links, users=tmp_path / "users.csv", method="greedy")
    sent = nodecover.plan(links, users=tmp_path / "users.csv", send_column="send", budget=2)
    assert sent.fitness == pytest.approx(0.5 + 0.5 * 0.75)
    links.unlink()
    assert planner.plan(budget=1).fitness == pytest.approx(0.75)
    assert planner.plan(spend=2).chosen.active.tolist() == ["1"]
    planner.plan(budget=1, lists=tmp_path / "lists.csv")
    assert (tmp_path / "lists.csv").read_text() == "active,churned,rank\n2,'=9,1\n2,8,2\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spelled", "options"),
    [
        (SPELLINGS[-1], {"budget": 9, "include": ["6"], "max_invites": 2}),
        (int, {"spend": 20, "quota": "w=60%..", "objective": "returns", "list_size": 3, "seed": 4}),
    ],
)
def test_greedy_gives_the_very_users_and_lists_of_a_run(spark, store, spelled, options):
    graph = oracle.random_graph(3)  # with few probabilities, so that there are many ties
    rows = [(spelled(a), spelled(c), 0.1 + 0.2 * (m > 0.7)) for a, c, m in oracle.rows_of(graph)]
    people = [(spelled(a), "active", 1 + a % 3, "wc"[a % 2], None) for a in graph]
    people += [(spelled(c), "churned", None, None, 1 + c % 2) for c in oracle.friends_of(graph)]
    links = pd.DataFrame(rows, columns=["active", "churned", "probability"])
    users = pd.DataFrame(people, columns=["id", "status", "cost", "segment", "worth"])
    options = options | {"method": "greedy", "store": store}
    run = nodecover.run(links, users=users, run_id="r", **options)
    for plan in (nodecover.plan(links, users=users, **options), nodecover.plan(run="r", **options)):
        assert plan.chosen.active.tolist() == [
            row.active for row in run.chosen.orderBy("rank").collect()
        ]
        assert plan.lists[["active", "churned", "rank"]].to_numpy().tolist() == sorted(
            map(list, run.lists.collect()), key=lambda row: row[::2]
        )
        assert plan.baselines == pytest.approx(run.baselines)
        assert (plan.upper_bound, plan.covered) == (pytest.approx(run.upper_bound), run.covered)
