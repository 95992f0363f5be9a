"""Plans against plain Python. Nothing here starts Spark."""

import gzip
import json
import shlex
import subprocess
import sys
from collections import Counter

import oracle
import pandas as pd
import pytest
from builders import clean_environment, links_file, unpacked
from games import READING, game
from hypothesis import given, settings
from solving import any_objective, caps, seeds

import nodecover
from nodecover import InputError
from nodecover.cli import job
from nodecover.cli.commands import commands
from nodecover.config import Settings

GRAPH = oracle.random_graph(5)
PEOPLE = {a: (1 + a % 3, "wc"[a % 2]) for a in GRAPH}


def links_of(graph):
    return pd.DataFrame(oracle.rows_of(graph), columns=["active", "churned", "probability"])


def users_of(graph, people):
    rows = [(a, "active", *people[a]) for a in graph]
    rows += [(c, "churned", None, None) for c in oracle.friends_of(graph)]
    return pd.DataFrame(rows, columns=["id", "status", "cost", "segment"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links_file(tmp_path / "links.csv", GRAPH)
    users_of(GRAPH, PEOPLE).to_csv("users.csv", index=False)


@pytest.fixture(scope="module")
def planner():
    return nodecover.planner(links_of(GRAPH), users=users_of(GRAPH, PEOPLE), objective="reach")


@pytest.mark.parametrize("objective", ["reach", "returns"])
def test_greedy_is_plain_greedy_and_its_curve_is_true(planner, objective):
    plan = planner.plan(budget=9, objective=objective, method="greedy")
    order = plan.chosen.active.tolist()
    assert order == oracle.plain_greedy(GRAPH, 9, objective)
    recount = [oracle.fitness(GRAPH, order[: n + 1], objective) for n in range(9)]
    assert plan.curve.fitness.tolist() == pytest.approx(recount)
    assert plan.baselines["greedy"] == plan.fitness == pytest.approx(recount[-1])


@settings(max_examples=40)
@given(seeds, any_objective, caps)
def test_a_plan_keeps_any_rules_and_its_bound_holds(seed, objective, cap):
    graph = oracle.random_graph(seed, 9, 12, 5)
    rules, page = oracle.random_rules(seed, graph), [None, None, 2][seed % 3]
    options = {"budget": rules.budget, "spend": rules.spend, "include": rules.include or None}
    options |= {"quota": rules.quota_options() or None, "max_invites": cap, "list_size": page}
    planner = nodecover.planner(links_of(graph), users=users_of(graph, rules.people), effort=0.2)
    best = oracle.optimum(graph, rules, objective, cap=cap)
    if best is None or rules.quotas.keys() - {segment for _, segment in rules.people.values()}:
        with pytest.raises(InputError):
            planner.plan(objective=objective, **options)
        return
    plan = planner.plan(objective=objective, **options)
    pages = {a: {} for a in plan.chosen.active}
    for a, c, *_ in plan.lists.itertuples(index=False):
        pages[a][c] = graph[a][c]
    assert rules.allow(list(pages)) and max(map(len, pages.values())) <= (page or 5)
    assert max(Counter(plan.lists.churned).values()) <= (cap or 9)
    assert plan.fitness == pytest.approx(oracle.fitness(pages, pages, objective))
    assert plan.covered == plan.lists.churned.nunique()
    assert plan.baselines["greedy"] - 1e-9 <= plan.fitness <= plan.upper_bound
    assert page or plan.fitness - 1e-9 <= best <= plan.upper_bound + 1e-9


def test_the_default_refines_greedy():
    plan = nodecover.plan(links_of(oracle.GREEDY_TRAP), budget=2, objective="reach")
    assert (plan.baselines["greedy"], plan.fitness, plan.upper_bound, plan.gap) == (5, 6, 6, 0)


def test_lists_of_ids_hold_for_one_plan_only(planner, tmp_path):
    first = planner.plan(budget=3, method="greedy", out="chosen.csv")
    top, friend = int(first.chosen.active[0]), int(first.lists.churned[0])
    plan = planner.plan(budget=3, exclude=[top, friend, 77777], include="8", compare=[1, 2])
    rest = {a: {c: 1 for c in its if c != friend} for a, its in GRAPH.items() if a != top}
    assert top not in {*plan.chosen.active} and 8 in {*plan.chosen.active}
    assert plan.fitness == oracle.fitness(rest, plan.chosen.active, "reach")
    assert plan.baselines["compared"] == oracle.fitness(rest, [1, 2], "reach")
    again = planner.plan(budget=3, method="greedy", compare=tmp_path / "chosen.csv")
    assert again.chosen.equals(first.chosen) and again.baselines["compared"] == first.fitness


def test_several_budgets_make_one_table_that_says_where_asking_stops_paying(planner):
    plans = planner.plan(budget=[10, 2, "10%"], method="greedy", unit_value=2, ask_cost=7)
    order = oracle.plain_greedy(GRAPH, len(GRAPH), "reach")
    fitness = [oracle.fitness(GRAPH, order[:n], "reach") for n in range(len(GRAPH) + 1)]
    nets = [2 * each - 7 * n for n, each in enumerate(fitness)]
    assert plans.table.budget.tolist() == [2, 4, 10]
    assert plans.table.added.cumsum().tolist() == [fitness[n] for n in (2, 4, 10)]
    assert plans.table.net.tolist() == [nets[n] for n in (2, 4, 10)]
    assert plans.best_budget == nets.index(max(nets)) not in (2, 4, 10)
    assert f"stops paying at a budget of {plans.best_budget}." in str(plans)
    assert f"run LINKS --budget {plans.best_budget} " in plans.command
    assert "No budget pays" in str(planner.plan(budget=2, unit_value=1, ask_cost=99))


def test_of_several_spends_the_one_that_pays_best_is_named(planner):
    plans = planner.plan(spend="2,12,60", method="greedy", unit_value=1)
    assert [plan.net for plan in plans] == [plan.fitness - plan.spent for plan in plans]
    assert plans.best.spend == 12 and "--spend 12 " in plans.command
    assert plans.best.curve.spent.iloc[-1] == sum(PEOPLE[a][0] for a in plans.best.chosen.active)


def test_the_command_prints_a_list_and_ends_with_a_run_that_parses(capsys, tmp_path):
    flags = ["links.csv", "--users=users.csv", "--quota=w=..40%", "--spend=8.1250", "--directed"]
    job(["plan", *flags, "--budget=3,5", "--json"])
    items = json.loads(capsys.readouterr().out)
    assert [item["budget"] for item in items] == [3, 5]
    assert all(item["gap"] == 1 - item["fitness"] / item["upper_bound"] for item in items)
    job(["plan", *flags, "--budget=5"])
    _, _, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    said = commands.commands["run"].make_context("run", words).params
    parsed = Settings.parse({name: said[name] for name in Settings.model_fields})
    assert (said["links"], parsed.budget, parsed.spend) == ("links.csv", 5, 8.125)
    assert (parsed.quota, parsed.users, parsed.directed) == ({"w": "..40%"}, "users.csv", True)
    assert {path.name for path in tmp_path.iterdir()} == {"links.csv", "users.csv"}


def test_a_runs_file_serves_but_its_exports_are_spared(tmp_path, capsys):
    text = 'links = "links.csv"\nbudget = 4\nholdout = "20%"\nout = "chosen.csv"'
    (tmp_path / "run.toml").write_text(text)
    job(["plan", "--config", "run.toml", "--budget", "6"])
    assert capsys.readouterr().out.endswith(
        "run links.csv --budget 6 --holdout 20% --config run.toml\n"
    )
    assert not (tmp_path / "chosen.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--budget is required"),
        ({"budget": "1,000"}, "Write 1000 or 1k"),
        ({"budget": [1, 2], "spend": [1, 2]}, "not of both"),
        ({"budget": [1, 2], "out": "a.csv"}, "a single budget"),
        ({"budget": 1, "holdout_salt": "a"}, "Give --holdout-salt to `nodecover run`"),
        ({"budget": 1, "method": "paper"}, "--method paper: should be"),
        ({"budget": 1, "ask_cost": 1}, "needs --unit-value"),
        ({"budget": 1, "run": "r"}, "Leave out either LINKS or --run"),
        ({"budget": 1, "lists": "./links.csv"}, "would replace the input"),
        ({"budget": 1, "out": "nodecover-store/genes/a.csv"}, "nodecover-store"),
        ({"budget": 1, "include": "1,2"}, "--include names 2 users, but the budget is 1"),
        ({"budget": 1, "objective": "mean", "probability_column": "none"}, "needs a probability"),
        ({"budget": 1, "active_column": "who"}, "no such column"),
        ({"spend": 5}, "--spend needs each active user's cost"),
        ({"budget": 1, "users": "users.csv", "quota": "W=1"}, "names W, but .* c, w"),
    ],
)
def test_a_mistake_is_refused_in_one_line(tmp_path, options, message):
    (tmp_path / "nodecover-store").mkdir()
    with pytest.raises(InputError, match=message):
        nodecover.plan("links.csv", **options)


def test_what_shapes_the_graph_belongs_to_the_planner(planner):
    with pytest.raises(
        InputError, match=r"--model decides how the input is read. Give it to nodecover\.planner"
    ):
        planner.plan(budget=1, model="m")


@pytest.mark.parametrize("name", ["links.csv", "links.parquet", "frame"])
def test_a_graph_too_large_for_the_memory_is_sent_to_run(name, monkeypatch):
    (frame := links_of(GRAPH)).to_parquet("links.parquet")
    monkeypatch.setenv("NODECOVER_MEMORY_GB", "0.00001")
    with pytest.raises(InputError, match=r"has about 1\d\d rows.*Use `nodecover run`"):
        nodecover.planner(frame if name == "frame" else name)


def test_exports_have_the_rows_and_a_notebook_runs_no_text_of_the_users(tmp_path):
    plan = nodecover.plan("links.csv", budget=3, out="chosen.parquet", lists="new/lists.csv.gz")
    assert pd.read_parquet("chosen.parquet").equals(plan.chosen)
    rows = plan.lists.itertuples(index=False)
    lines = gzip.decompress((tmp_path / "new/lists.csv.gz").read_bytes()).decode().splitlines()
    assert lines == ["active,churned,rank", *(f"{a},{c},{n}" for a, c, n, _ in rows)]
    page = nodecover.plan(links_file(tmp_path / "<b>.csv", GRAPH), budget=[2, 3])._repr_html_()
    assert "&lt;b&gt;.csv" in page and "<svg" in page and "Upper bound" in page


@pytest.mark.parametrize(("archive", "run"), [("store-1-reach", None), ("store-2", "ruled")])
def test_a_stored_run_of_an_older_format_gives_its_graph(tmp_path, archive, run, capsys):
    store = unpacked(archive, tmp_path / "store")
    job(["runs", "--store", store, "--json"])
    stored = next(
        row for row in json.loads(capsys.readouterr().out) if run in (None, row["run_id"])
    )
    plan = nodecover.plan(run=stored["run_id"], store=store, budget="100%", method="degree")
    assert (len(plan.lists), plan.covered) == (stored["links"], stored["churned_users"])
    if run:
        graph = oracle.random_graph(14)
        plan = nodecover.plan(run=run, store=store, spend=9, objective="returns")
        assert plan.fitness == pytest.approx(oracle.fitness(graph, plan.chosen.active, "returns"))
        assert plan.spent == sum(1 + a * 7 % 4 for a in plan.chosen.active) <= 9


def test_clean_input_and_a_stored_run_load_no_pyspark(tmp_path):
    store = unpacked("store-2", tmp_path / "store")
    links_of(GRAPH).to_parquet("links.parquet")
    code = f"""if True:
        import sys, nodecover, nodecover.cli, pandas
        nodecover.cli.job("plan links.csv --users users.csv --spend 9 --lists l.csv".split())
        nodecover.cli.job(["plan", "--run", "ruled", "--store", {store!r}, "--budget", "2,3"])
        nodecover.plan("links.parquet", budget=2, exclude=[1])._repr_html_()
        nodecover.planner(pandas.read_csv("links.csv")).plan(budget=2).lists
        assert not {{"pyspark", "py4j"}} & {{*sys.modules}}"""
    done = subprocess.run(
        [sys.executable, "-c", code], env=clean_environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_on_a_log_money_goes_only_on_the_stated_uplift():
    options = {"budget": 10, "method": "greedy", "unit_value": 40, "ask_cost": 1}
    planner = nodecover.planner(game()[1], **READING)
    with pytest.raises(InputError, match=r"without an invitation.*--uplift 30%"):
        planner.plan(**options)
    plan = planner.plan(uplift="30%", **options)
    assert plan.net == pytest.approx(12 * plan.fitness - 10)


def test_a_log_gets_short_lists_with_probabilities_and_no_friend_who_never_acted():
    log = game()[1]
    planner = nodecover.planner(log, budget="100%", method="greedy", **READING)
    plan, whole = planner.plan(), planner.plan(list_size="all", holdout="none")
    assert plan.lists.groupby("active").size().max() == 5 < whole.lists["rank"].max()
    assert {*whole.lists.churned} <= {*log.who} and whole.covered < whole.record.graph.churned
    assert 0 < plan.lists.probability.min() < plan.lists.probability.max() < 1
    assert "With 20% of these" in str(plan) and "held out" not in str(whole)
    assert "--list-size all --holdout none" in whole.command
