"""Arrow's way and Spark's readers give one graph, and greedy on it gives what a run gives."""

import random
import tempfile
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from solving import seeds

import nodecover
from nodecover.api.planning import hashing
from nodecover.api.planning.arrow_input import read_rows
from nodecover.api.planning.id_lists import under_lists
from nodecover.api.planning.network import network_of
from nodecover.api.planning.rows import DoubtError
from nodecover.api.planning.spark_input import read_network
from nodecover.config import Settings
from nodecover.store import Store

SPELLINGS = [
    int,
    str,
    "u{}".format,
    "{:04}".format,
    lambda n: f"Zoë {n}" * (1 + n % 7) if n % 3 else str(n),
]
FORMS = ["frame", "links.csv", "links.tsv.gz", "links.parquet"]


def sample(seed, folder):
    """Clean links or friendships, with duplicates, in some form; and options for them."""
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
        options |= {"users": saved(users, folder, rng.choice(FORMS).replace("links", "users"))}
        options |= {"directed": rng.random() < 0.3, "spend": 5, "quota": "new=..2"}
    return saved(links, folder, form), options


def saved(frame, folder, name):
    if name.endswith(".parquet"):
        frame.to_parquet(folder / name)
    elif name != "frame":
        frame.to_csv(folder / name, index=False, sep="\t" if "tsv" in name else ",")
    return frame if name == "frame" else folder / name


def contents(network):
    arrays = [network.keys, network.starts, network.users, network.nodes, network.worth()]
    arrays += [[] if network.probabilities is None else network.probabilities]
    arrays += [network.trait(name) for name in ("cost", "segment") if network.rows.has(name)]
    ids = [list(map(str, each.to_pylist())) for each in (network.active, network.churned)]
    report = network.report().model_dump(include={"rows", "set_aside", "id_types", "id_lists"})
    return [np.array(each).tolist() for each in arrays], ids, report


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])
@given(seed=seeds)
def test_both_ways_of_reading_give_the_same_graph(spark, seed):
    with tempfile.TemporaryDirectory() as folder:
        links, options = sample(seed, Path(folder))
        asked = Settings.parse(options)
        ours = network_of(under_lists(read_rows(links, asked), asked))
        assert contents(ours) == contents(read_network(links, asked, Store(spark, folder)))


CLEAN = "active,churned,p\n1,7,0.5\n2,8,0.25\n"
USERS = "id,status,worth\n1,active,\n2,active,\n7,churned,1\n8,churned,2\n"


@pytest.mark.parametrize(
    ("links", "users", "options"),
    [
        *((CLEAN + row, None, {}) for row in (
            "3,9", "3,,0.5", "3,9,", "3,9,50%", "3,9,1.5", "3,9,nan", "3,NA,1", "3, 9,1", "3,9.0,1",
            "3,9,1,1", '3,"9,1', "# 3,9,1", "'=3,9,1", "3,1.2E+17,1", "Ann,ann,1", "active,churned,p",
            "3,\\N,1", "3,[9],1", "(2 rows)", "3,\u200b9,1",
        )),
        ("A title\n" + CLEAN, None, {}),
        ("user,friends\n1,7 8\n", None, {}),
        ('{"active": 1, "churned": 7}\n', None, {}),
        (CLEAN, USERS + "1,churned,1", {}),
        (CLEAN, USERS + "9,gone,1", {}),
        (CLEAN, USERS + "9,churned,$5", {}),
        (CLEAN, USERS.replace(",", ";") + "9;churned;2.500", {}),
        (CLEAN + "3,07,1", USERS, {}),
        (CLEAN, USERS, {"decimal": "comma"}),
        (CLEAN, USERS, {"send_column": "worth"}),
        (CLEAN, None, {"cooldown": "april"}),
        (CLEAN, None, {"series": "weekly", "cooldown_days": 7}),
        (CLEAN, None, {"model": "m"}),
        (CLEAN, None, {"exclude": "07"}),
        (CLEAN, None, {"include": "7"}),
        (CLEAN, None, {"include": "1", "exclude": "1"}),
    ],
)  # fmt: skip
def test_arrow_mends_nothing_and_ignores_no_option(tmp_path, links, users, options):
    (tmp_path / "links.csv").write_text(links)
    (tmp_path / "users.csv").write_text(users or "")
    asked = Settings.parse({"budget": 1, "users": users and tmp_path / "users.csv", **options})
    with pytest.raises(DoubtError):
        under_lists(read_rows(tmp_path / "links.csv", asked), asked)


def test_the_hash_is_sparks(spark):
    texts = ["é" * (n % 2) + "abcdefghij"[n % 10] * n for n in (*range(1, 42), 64, 101)]
    rows = spark.createDataFrame(pa.table({"text": texts, "n": range(-9, len(texts) - 9)}))
    theirs = rows.selectExpr("xxhash64(3, text)", "xxhash64(n, n)").collect()
    numbers = np.arange(-9, len(texts) - 9)
    ours = (
        hashing.of_texts(pa.array(texts), hashing.of_integers(np.array([3], np.int32))),
        hashing.of_integers(numbers, hashing.of_integers(numbers)),
    )
    assert [*map(tuple, theirs)] == [*zip(*(each.view(np.int64) for each in ours), strict=True)]


@pytest.mark.slow
def test_input_in_doubt_is_read_by_spark_once_with_the_reason(spark, tmp_path, caplog):
    (links := tmp_path / "links.csv").write_text(CLEAN + "2,=9,50%\n")
    users = (
        "id,status,cost,send\n1,active,$2,1\n2,active,$3,0.5\n7,churned\n8,churned\n=9,churned\n"
    )
    (tmp_path / "users.csv").write_text(users)
    planner = nodecover.planner(links, users=tmp_path / "users.csv", method="greedy")
    assert planner.plan(budget=1, objective="returns").fitness == pytest.approx(0.75)
    assert planner.plan(spend=2).chosen.active.tolist() == ["1"]
    assert caplog.text.count("Reading through Spark, which needs Java, as ") == 1
    planner.plan(budget=1, lists=tmp_path / "lists.csv", out=tmp_path / "chosen.delta")
    assert (tmp_path / "lists.csv").read_text() == "active,churned,rank\n2,'=9,1\n2,8,2\n"
    assert spark.read.format("delta").load(str(tmp_path / "chosen.delta")).first().active == "2"
    sent = nodecover.plan(links, users=tmp_path / "users.csv", send_column="send", budget=2)
    assert sent.fitness == pytest.approx(0.5 + 0.5 * 0.75)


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
        assert plan.lists.to_numpy().tolist() == sorted(
            map(list, run.lists.collect()), key=lambda row: row[::2]
        )
        assert plan.baselines == pytest.approx(run.baselines)
        assert (plan.upper_bound, plan.covered) == (pytest.approx(run.upper_bound), run.covered)
