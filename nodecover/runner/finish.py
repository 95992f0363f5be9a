"""The result of a run: the chosen users, their lists, and the comparison with the baselines."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.lists import friend_lists
from nodecover.errors import StoreError
from nodecover.genetic import bitset
from nodecover.genetic.fitness import score
from nodecover.genetic.selection import fittest
from nodecover.runner.context import BASELINES, Run
from nodecover.runner.stopping import gap_to
from nodecover.search.curve import ranked_gains
from nodecover.spark.ranking import running_total
from nodecover.spark.threads import together
from nodecover.store import Outcome

PREFIXES = (80, 90, 99)


def baseline_fitness(run: Run) -> dict[str, float]:
    """The paper's Table 2, and greedy."""
    if run.record.outcome:
        return run.record.outcome.baselines
    if run.settings.list_size is None:
        return dict(zip(BASELINES, _score_each(run, BASELINES), strict=True))
    return {name: _score_each(run, [name])[0] for name in BASELINES}


def _score_each(run: Run, names: Sequence[str]) -> list[float]:
    choices = (
        run.baseline(name).withColumn("individual", F.lit(i)) for i, name in enumerate(names)
    )
    population = bitset.pack(bitset.as_words(reduce(DataFrame.union, choices)), len(names))
    return score(run.graph_of(names[0]), population, len(names))


def conclude(
    run: Run,
    history: Sequence[Sequence[float]],
    reason: str,
    bound: float | None,
    baselines: dict[str, float],
) -> Outcome:
    generation, fitness = len(history) - 1, max(history[-1])
    members = bitset.members(run.rows.read("population", generation), fittest(history[-1]))

    def store_chosen() -> dict[str, Any]:
        return _curve(run, run.rows.keep("chosen", generation, chosen_rows(run, members)), fitness)

    def store_lists() -> int:
        return run.rows.keep("lists", generation, list_rows(run, members)).where("lead").count()

    curve, covered = together(store_chosen, store_lists)
    breaches = broken_rules(run, generation)
    if curve["selected"] != run.budget:
        breaches.append(f"{curve['selected']} users are chosen, not {run.budget}")
    if breaches:
        raise StoreError(
            f"The result of {run.record.run_id} breaks its rules: {'; '.join(breaches)}."
        )
    return Outcome(
        generation=generation,
        stop_reason=reason,
        fitness=fitness,
        covered=covered,
        upper_bound=None if bound is None else max(bound, fitness),
        gap=None if bound is None else gap_to(bound, fitness),
        baselines=baselines,
        **curve,
    )


def chosen_rows(run: Run, members: DataFrame) -> DataFrame:
    return run.graph.genes_of(ranked_gains(run.graph, members, run.budget, run.task_links))


def list_rows(run: Run, members: DataFrame) -> DataFrame:
    lists = friend_lists(run.graph, members)
    if not run.record.input.text_ids:
        return lists.withColumn("churned", F.col("node").cast("string"))
    names = run.rows.read("churned_users", 0).select("node", "churned")
    return lists.join(names.hint("merge"), "node", "inner")


def _curve(run: Run, chosen: DataFrame, fitness: float) -> dict[str, Any]:
    graph = run.graph
    ranked = graph.gather(chosen).selectExpr("gene", "rank", "gain", "-rank AS score")
    totals = running_total(ranked, run.budget, weight=graph.in_units("gain"))
    shares = [share / 100 * fitness * (1 - 1e-9) / graph.unit for share in PREFIXES]
    selected, idle, *prefixes = totals.selectExpr(
        "count(1)",
        f"count_if(gain <= {fitness * 1e-14!r}D)",
        *(f"coalesce(min(IF(running >= {units!r}D, rank, NULL)), count(1))" for units in shares),
    ).collect()[0]
    named = {f"{share}%": users for share, users in zip(PREFIXES, prefixes, strict=True)}
    return {"selected": selected, "idle": idle, "prefixes": named}


def broken_rules(run: Run, generation: int) -> list[str]:
    """Recheck the stored result. Users who are left out are not in the run's graph at all."""
    settings, checks = run.settings, {}
    chosen, lists = run.rows.read("chosen", generation), run.rows.read("lists", generation)
    if run.record.graph.required:
        required = run.whole_graph.genes.where("required")
        checks["an included user is not chosen"] = required.join(chosen, "gene", "left_anti")
    if settings.list_size:
        checks["a list is too long"] = (
            lists.groupBy("active").count().where(F.col("count") > settings.list_size)
        )
    if settings.holdout:
        held = run.rows.read("holdout_links", 0)
        checks["a held-out user is listed"] = lists.join(held, "churned", "left_semi")
    if settings.exclude or settings.cooldown:
        friends = run.rows.read("churned_users", 0)
        checks["a user who was left out is listed"] = lists.join(friends, "churned", "left_anti")
        checks["a user who was left out is chosen"] = chosen.join(
            run.whole_graph.genes, "active", "left_anti"
        )
    return [breach for breach, rows in checks.items() if not rows.isEmpty()]
