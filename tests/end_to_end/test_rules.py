"""Whole runs under --spend, --quota, --max-invites and --compare."""

from collections import Counter, defaultdict

import oracle
import pytest
from builders import as_sets, execute, links_frame, picks, users_frame

import nodecover
from nodecover import InputError

GRAPH = oracle.random_graph(61, 14, 16, 7)
PEOPLE = {a: ((1 + a % 5) / 10, ["it's a whale", "casual"][a % 2]) for a in GRAPH}
QUICK = {"population": 4, "generations": 1, "tolerance": 0, "effort": 0.2}


def run(spark, store, rules, **options):
    given = {"budget": rules.budget, "spend": rules.spend, "include": list(rules.include) or None}
    given |= {"quota": rules.quota_options() or None, "users": users_frame(spark, GRAPH, PEOPLE)}
    return nodecover.run(links_frame(spark, GRAPH), store=store, run_id="r", **given, **options)


def pages_of(result):
    pages = defaultdict(dict)
    for active, churned, _ in result.lists.collect():
        pages[active][churned] = GRAPH[active][churned]
    return pages


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "options"),
    [
        ("mean", QUICK | {"task_links": 20}),
        ("returns", {"method": "greedy", "list_size": 3}),
        ("reach", {"method": "paper", "population": 6, "generations": 1}),
    ],
)  # fmt: skip
def test_every_individual_baseline_and_bound_keeps_all_the_rules(spark, store, objective, options):
    quotas = {"it's a whale": (None, "50%"), "casual": (2, 4)}
    rules = oracle.Rules(None, 1.5, quotas, (3,), PEOPLE)
    cap = 2
    result = run(spark, store, rules, objective=objective, max_invites=cap, **options)
    chosen = picks(result)
    pages = pages_of(result)
    assert rules.allow(chosen)
    assert result.spent == pytest.approx(sum(PEOPLE[a][0] for a in chosen))
    assert max(Counter(c for page in pages.values() for c in page).values()) <= cap
    assert result.fitness == pytest.approx(oracle.fitness(pages, pages, objective))
    bits = nodecover.sql("population", generation=result.generation, store=store)
    assert all(map(rules.allow, as_sets(bits, options.get("population", 1))))
    stored = nodecover.sql("choices", store=store).collect()
    for name in result.baselines:
        assert rules.allow({row.gene for row in stored if row.name == name})
    if "list_size" not in options:
        best = oracle.optimum(GRAPH, rules, objective, cap=cap)
        assert result.fitness <= best + 1e-9
        assert result.upper_bound is None or best - 1e-9 <= result.upper_bound <= 1.1 * best
    used = {row.segment: row.chosen for row in nodecover.sql("quota_use", store=store).collect()}
    assert used == {segment: sum(PEOPLE[a][1] == segment for a in chosen) for segment in quotas}
    end = nodecover.sql("budget_curve", store=store).orderBy("users").collect()[-1]
    assert end[1:] == pytest.approx((len(chosen), result.fitness, result.spent))
    assert nodecover.verify("r", store=store).problems == []


@pytest.mark.parametrize("method", ["greedy", pytest.param("paper", marks=pytest.mark.slow)])
def test_a_compared_list_is_a_baseline_and_the_answer_is_never_worse(spark, store, method):
    links = links_frame(spark, oracle.GREEDY_TRAP)
    options = {"method": method, "objective": "reach", "store": store}
    result = nodecover.run(links, budget=2, compare=[10, 20], generations=0, **options)
    assert (result.fitness, result.baselines["compared"], result.baselines["greedy"]) == (6, 6, 5)
    result = nodecover.run(links, budget=1, compare=[10, 20], generations=0, **options)
    assert "2 fewer than the compared list's 6. That list breaks the budget" in str(result)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            oracle.Rules(spend=0.4, quotas={"casual": (3, None)}),
            "--spend 0.4, as.*; --quota casual=3",
        ),
        (
            oracle.Rules(4, quotas={"Casual": (1, None)}),
            "names Casual, but .* casual, it's a whale",
        ),
    ],
)
def test_rules_that_cannot_hold_leave_no_run(spark, store, rules, message):
    with pytest.raises(InputError, match=message):
        run(spark, store, rules)
    assert nodecover.runs(store=store).isEmpty() and nodecover.sql("blocks", store=store).isEmpty()


@pytest.mark.slow
def test_sql_leaves_out_users_dearer_than_the_spend_unless_the_prices_are_older(spark, store):
    result = run(
        spark, store, oracle.Rules(spend=0.1, people=PEOPLE), method="greedy", objective="reach"
    )
    assert result.upper_bound == oracle.optimum(
        GRAPH, oracle.Rules(spend=0.1, people=PEOPLE), "reach"
    )

    def proved():
        return nodecover.sql("upper_bound", store=store).collect()[0].upper_bound

    assert proved() == result.upper_bound
    execute(spark, store, "UPDATE {} SET price = IF(rule IS NULL, 1, 0)", "prices")
    assert proved() == sum(len(GRAPH[a]) for a in GRAPH if PEOPLE[a][0] <= 0.1)
    execute(spark, store, "UPDATE {} SET step = 1", "prices")
    assert proved() == sum(map(len, GRAPH.values()))
