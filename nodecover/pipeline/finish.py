"""The result of a run: the chosen users, their lists, and the comparison with the baselines."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.forecast import forecast, warn_if_too_small
from nodecover.campaign.holdout import PlannedLists, is_held_out, lists_without, shards_for
from nodecover.errors import StoreError
from nodecover.genetic import bitset
from nodecover.genetic.gene_table.rows import gather, genes_of
from nodecover.genetic.gene_table.table import finest_step
from nodecover.genetic.selection import fittest
from nodecover.genetic.tally import Tally, tally_population
from nodecover.pipeline import regional
from nodecover.pipeline.context import Run
from nodecover.pipeline.stopping import gap_to
from nodecover.pipeline.tasks.curve import ranked_gains
from nodecover.session.expressions import fixed_point
from nodecover.session.ranking import running_total
from nodecover.session.threads import together
from nodecover.solver.choices import COMPARED
from nodecover.store import Outcome

PREFIXES = (80, 90, 99)


def conclude(
    run: Run,
    history: Sequence[Sequence[float]],
    reason: str,
    proof: Callable[[], float | None],
    baselines: dict[str, float],
) -> Outcome:
    generation, fitness = len(history) - 1, max(history[-1])
    members = bitset.members(run.rows.read("population", generation), fittest(history[-1]))

    def store_chosen() -> dict[str, Any]:
        if not run.rows.has("chosen", generation):
            with _ranked_gains(run, members) as gains:
                run.rows.write("chosen", generation, _chosen_rows(run, gains))
        return chosen_figures(run, run.rows.read("chosen", generation), fitness)

    figures, listed = together(store_chosen, lambda: _store_lists(run, members, generation))
    if breaches := broken_rules(run, generation, figures["selected"]):
        raise StoreError(
            f"The result of {run.record.run_id} breaks its rules: {'; '.join(breaches)}."
        )
    bound = proof()
    return Outcome(
        generation=generation,
        stop_reason=reason,
        fitness=fitness,
        upper_bound=None if bound is None else max(bound, fitness),
        gap=None if bound is None else gap_to(bound, fitness),
        baselines=baselines,
        compared_breaks=_compared_breaks(run) if COMPARED in baselines else [],
        **figures,
        **listed,
    )


def _compared_breaks(run: Run) -> list[str]:
    """A list that is shorter than the budget breaks nothing: it can be filled up."""
    given = run.choice(COMPARED)
    broken = _tally(run, given).broken(run.limits.model_copy(update={"fewest": 0}))
    left_out = run.whole_graph.genes.where("required").join(given, "gene", "left_anti")
    return [*dict.fromkeys(broken), *["--include"] * (not left_out.isEmpty())]


def _ranked_gains(run: Run, members: DataFrame) -> AbstractContextManager[DataFrame]:
    if run.regions > 1:
        return regional.ranked_gains(run, members)
    return nullcontext(ranked_gains(run.sweeps, members))


def _chosen_rows(run: Run, gains: DataFrame) -> DataFrame:
    is_noise = F.abs("gain") <= 1e-14 * F.col("strength")
    genes = genes_of(gains, run.graph)
    return genes.withColumn("gain", F.when(is_noise, 0.0).otherwise(F.col("gain")))


def _store_lists(run: Run, members: DataFrame, generation: int) -> dict[str, Any]:
    """Returns the fields of the outcome that follow from them."""
    if run.settings.holdout:
        run.rows.write("holdout_links", generation, held_rows(run, members))
    lists = run.rows.keep("lists", generation, list_rows(run, members, generation))
    figures: dict[str, Any] = {}
    if run.settings.holdout:
        is_short_of_money = run.settings.spend and members.count() < run.limits.most
        limit = "--spend" if is_short_of_money else "--budget"
        warn_if_too_small(figures := holdout_figures(run, generation), run.settings.holdout, limit)
    return {"covered": lists.where("lead").count(), **figures}


def is_held(run: Run) -> Column:
    return is_held_out(run.settings.holdout, run.settings.holdout_salt)


def _plan(run: Run, members: DataFrame) -> PlannedLists:
    names = None
    if run.record.input.text_ids:
        names = run.rows.read("churned_users", 0).select("node", "churned")
    shards = shards_for(run.regions, run.record.graph.churned)
    return PlannedLists(
        run.graph, run.whole_graph if run.is_paged else None, members, names, shards
    )


def held_rows(run: Run, members: DataFrame) -> DataFrame:
    return _plan(run, members).lists.where(is_held(run))


def list_rows(run: Run, members: DataFrame, generation: int) -> DataFrame:
    plan = _plan(run, members)
    if not run.settings.holdout:
        return plan.lists.withColumn("counted", F.lit(True))
    return lists_without(plan, is_held(run), run.rows.read("holdout_links", generation))


def holdout_figures(run: Run, generation: int) -> dict[str, Any]:
    lists, held = (run.rows.read(table, generation) for table in ("lists", "holdout_links"))
    users = run.rows.read("churned_users", 0).select("churned", "worth")
    emptied = held.select("active").distinct().join(lists, "active", "left_anti")
    figures = forecast(run.graph, lists, held, users, run.record.input)
    return figures | {"all_held_out": emptied.count()}


def chosen_figures(run: Run, chosen: DataFrame, fitness: float) -> dict[str, Any]:
    """The fields of the outcome that follow from the rows of `chosen`."""
    graph, limits = run.graph, run.limits
    ranked = gather(chosen, graph).selectExpr("gene", "rank", "gain", "-rank AS score")
    step = max(finest_step(fitness, 50), graph.unit)
    totals = running_total(ranked, limits.most, weight=fixed_point("gain", step))
    shares = [share / 100 * fitness * (1 - 1e-9) / step for share in PREFIXES]
    selected, idle, *prefixes = totals.agg(
        F.count("*"),
        F.count_if(F.col("gain") <= 0),
        *(F.min(F.when(F.col("running") >= units, F.col("rank"))) for units in shares),
    ).collect()[0]
    named = {
        f"{share}%": users or selected for share, users in zip(PREFIXES, prefixes, strict=True)
    }
    figures = {"selected": selected, "idle": idle, "prefixes": named}
    if limits.rules:
        counts, costs = _tally(run, chosen)
        figures["spent"] = limits.money(costs.sum()) if limits.cost_step else None
        figures["per_segment"] = dict(zip(limits.segments, counts.tolist(), strict=False))
    return figures


def _tally(run: Run, chosen: DataFrame) -> Tally:
    return tally_population(bitset.alone(chosen), 1, run.whole_graph, run.limits)[0]


def broken_rules(run: Run, generation: int, selected: int) -> list[str]:
    """Recheck the stored result."""
    settings, limits, checks, found = run.settings, run.limits, {}, []
    chosen, lists = run.rows.read("chosen", generation), run.rows.read("lists", generation)
    if limits.rules:
        found = [f"it does not keep {name}" for name in _tally(run, chosen).broken(limits)]
    elif selected != limits.most:
        found = [f"{selected} users are chosen, not {limits.most}"]
    if run.record.graph.required:
        required = run.whole_graph.genes.where("required")
        checks["an included user is not chosen"] = required.join(chosen, "gene", "left_anti")
    for end, most, breach in (
        ("active", settings.list_size, "a list is too long"),
        ("churned", settings.max_invites, "a friend is on too many lists"),
    ):
        if most:
            checks[breach] = lists.groupBy(end).count().where(F.col("count") > most)
    if settings.holdout:
        checks["a held-out user is listed"] = lists.where(is_held(run))
    if settings.exclude or settings.cooldown or run.record.input.rested:
        for end, rows, how in (("churned", lists, "listed"), ("active", chosen, "chosen")):
            barred = _left_out(run, end)
            checks[f"a user who was left out is {how}"] = rows.join(barred, end, "left_semi")
    return found + [breach for breach, rows in checks.items() if not rows.isEmpty()]


def _left_out(run: Run, end: str) -> DataFrame:
    """The ids that may not stand at that end of a link.

    Where the two ends have separate ids, a cool-down holds for one `side`, which format 3 lacks.
    """
    is_both = (F.col("rule") == "exclude") | F.lit(run.settings.has_friendships)
    side = F.coalesce("side", F.when(is_both, "both"))
    rows = run.rows.read("left_out_users", 0).where(side.isin(end, "both"))
    return rows.select(F.col("id").alias(end))
