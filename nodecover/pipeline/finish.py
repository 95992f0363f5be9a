"""The rows and figures of a run's result on Spark: the chosen users, their lists and the holdout."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.forecast import forecast, warn_if_too_small
from nodecover.campaign.holdout import PlannedLists, is_held_out, lists_without, shards_for
from nodecover.genetic import bitset
from nodecover.genetic.gene_table.rows import coalesce_if_small, genes_of
from nodecover.genetic.gene_table.table import finest_step
from nodecover.genetic.totals import population_totals
from nodecover.pipeline import steps
from nodecover.pipeline.context import Run
from nodecover.pipeline.ingest.arms import usage_of_other_arm
from nodecover.session.expressions import fixed_point
from nodecover.session.ranking import running_total
from nodecover.store import formats
from nodecover.store.records import OTHER_ARM, OUR_ARM, HoldoutFigures


def chosen_rows(run: Run, gains: DataFrame) -> DataFrame:
    is_rounding_error = F.abs("gain") <= 1e-14 * F.col("strength")
    genes = genes_of(gains, run.graph)
    genes = genes.withColumn("gain", F.when(is_rounding_error, 0.0).otherwise(F.col("gain")))
    if run.other_arm is None:
        return genes
    ours = genes.select("gene", "active", "rank", "gain")
    return _both_arms(ours, run.other_arm.chosen.select("active", "rank"))


def _both_arms(ours: DataFrame, theirs: DataFrame) -> DataFrame:
    theirs = theirs.withColumn("arm", F.lit(OTHER_ARM))
    return ours.withColumn("arm", F.lit(OUR_ARM)).unionByName(theirs, allowMissingColumns=True)


def _one_arm(links: DataFrame) -> DataFrame:
    return links.selectExpr("*", "string(NULL) AS arm", "boolean(NULL) AS shared")


def store_lists(run: Run, members: DataFrame, generation: int) -> tuple[int, HoldoutFigures]:
    """Store the lists. Returns the number of friends on them, and the figures of any holdout."""
    if run.settings.holdout:
        run.rows.write("holdout_links", generation, held_rows(run, members))
    run.rows.write("lists", generation, list_rows(run, members, generation))
    lists = run.rows.read_our_arm("lists", generation)
    figures = HoldoutFigures()
    if run.settings.holdout:
        figures = holdout_figures(run, generation)
        is_short_of_money = run.settings.spend and members.count() < run.limits.most
        limit = "--spend" if is_short_of_money else "--budget"
        warn_if_too_small(figures, run.settings.holdout, limit)
    return lists.where("lead").count(), figures


def is_held(run: Run) -> Column:
    return is_held_out(run.settings.holdout, run.settings.holdout_salt)


def _planned_lists(run: Run, members: DataFrame) -> PlannedLists:
    names = None
    if run.record.input.text_ids:
        names = run.rows.read("churned_users", 0).select("node", "churned")
    shards = shards_for(run.regions, run.record.graph.churned)
    whole_graph = run.whole_graph if run.is_paged else None
    only_likely = formats.lists_only_likely_friends(run.record)
    contested = run.other_arm.friends if run.other_arm else None
    return PlannedLists(run.graph, whole_graph, members, names, shards, only_likely, contested)


def held_rows(run: Run, members: DataFrame) -> DataFrame:
    plan = _planned_lists(run, members)
    if run.other_arm is None:
        return _one_arm(plan.lists.where(is_held(run)))
    return _both_arms(plan.lists, run.other_arm.planned(plan.whole_lists)).where(is_held(run))


def list_rows(run: Run, members: DataFrame, generation: int) -> DataFrame:
    plan = _planned_lists(run, members)
    if not run.settings.holdout:
        return _one_arm(plan.lists.withColumn("counted", F.lit(True)))
    ours = lists_without(plan, is_held(run), run.rows.read_our_arm("holdout_links", generation))
    if run.other_arm is None:
        return _one_arm(ours)
    theirs = run.other_arm.lists(run.other_arm.planned(plan.whole_lists), is_held(run), ours)
    return _both_arms(ours.fillna(False, ["shared"]), theirs)


def holdout_figures(run: Run, generation: int) -> HoldoutFigures:
    lists, held = (run.rows.read_our_arm(table, generation) for table in ("lists", "holdout_links"))
    users = run.rows.read("churned_users", 0).select("churned", "worth")
    emptied = held.select("active").distinct().join(lists, "active", "left_anti")
    figures = forecast(run.graph, lists, held, users, run.record)
    figures["all_held_out"] = emptied.count()
    return figures


def chosen_figures(run: Run, chosen: DataFrame, fitness: float) -> steps.ChosenFigures:
    """Return the fields of the outcome that follow from the rows of `chosen`."""
    ranked = coalesce_if_small(chosen, run.graph).selectExpr(
        "gene", "rank", "gain", "-rank AS score"
    )
    step = max(finest_step(fitness, 50), run.graph.unit)
    totals = running_total(ranked, run.limits.most, weight=fixed_point("gain", step))
    first_ranks = (
        F.min(F.when(F.col("running") >= target / step, F.col("rank")))
        for target in steps.prefix_targets(fitness)
    )
    selected, idle, *prefixes = totals.agg(
        F.count("*"), F.count_if(F.col("gain") <= 0), *first_ranks
    ).collect()[0]
    usage = usage_of(run, chosen) if run.limits.rules else None
    return steps.chosen_figures(run.limits, selected, idle, prefixes, usage)


def usage_of(run: Run, chosen: DataFrame) -> steps.Usage:
    counts, costs = population_totals(
        bitset.single_individual(chosen), 1, run.whole_graph, run.limits
    )[0]
    return steps.Usage(counts, costs.sum())


def broken_rules(run: Run, generation: int, selected: int) -> list[str]:
    """Check the stored result against the rules again, and describe each rule that it breaks."""
    settings = run.settings
    chosen, lists = run.rows.read("chosen", generation), run.rows.read("lists", generation)
    breaches = []
    if run.limits.rules:
        usage = usage_of(run, run.rows.read_our_arm("chosen", generation))
        breaches = [f"it does not keep {name}" for name in run.limits.broken(*usage)]
    elif selected != run.limits.most:
        breaches = [f"{selected} users are chosen, not {run.limits.most}"]
    offending: dict[str, DataFrame] = {}  # the rows that show each breach
    if run.record.graph.required:
        required = run.whole_graph.genes.where("required")
        offending["an included user is not chosen"] = required.join(chosen, "gene", "left_anti")
    for end, most, breach in (
        ("active", settings.list_size, "a list is too long"),
        ("churned", settings.max_invites, "a friend is on too many lists"),
    ):
        if most:
            offending[breach] = lists.groupBy(end).count().where(F.col("count") > most)
    if run.record.versus and run.other_arm:
        limits = run.record.versus.limits
        broken = limits.broken(*usage_of_other_arm(run.other_arm.users, limits))
        breaches += [f"the other arm does not keep {name}" for name in broken]
        held = run.rows.read("holdout_links", generation)
        friends = lists.select("churned", "arm").union(held.select("churned", "arm"))
        for end, rows in (("active", chosen), ("churned", friends)):
            arms = rows.groupBy(end).agg(F.count_distinct("arm").alias("arms"))
            offending[f"one of the {end} users is in both arms"] = arms.where("arms > 1")
    if settings.holdout:
        offending["a held-out user is listed"] = lists.where(is_held(run))
    if settings.exclude or settings.cooldown or run.record.input.rested:
        for end, rows, how in (("churned", lists, "listed"), ("active", chosen, "chosen")):
            left_out = _left_out(run, end)
            offending[f"a user who was left out is {how}"] = rows.join(left_out, end, "left_semi")
    return breaches + [breach for breach, rows in offending.items() if not rows.isEmpty()]


def _left_out(run: Run, end: str) -> DataFrame:
    """Return the ids that may not stand at that end of a link.

    Where the two ends have separate ids, a cool-down holds for one `side`, which format 3 lacks.
    """
    is_both = (F.col("rule") == "exclude") | F.lit(run.settings.has_friendships)
    side = F.coalesce("side", F.when(is_both, "both"))
    rows = run.rows.read("left_out_users", 0).where(side.isin(end, "both"))
    return rows.select(F.col("id").alias(end))
