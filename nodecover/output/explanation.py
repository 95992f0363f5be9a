"""What became of one user in a run, and why. Only the first few of its friends reach the driver."""

from dataclasses import dataclass, field, replace
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from nodecover.campaign.cooldown import cooldown_users
from nodecover.campaign.holdout import is_held_out
from nodecover.campaign.lists import named
from nodecover.genetic.gene_table.rows import genes_of, links_of
from nodecover.model.history.reasons import reasons
from nodecover.output.summary import WAYS, rounded
from nodecover.pipeline.context import Run
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import RunRecord, Store, campaigns, formats
from nodecover.store.records import OTHER_ARM

MOST_SHOWN = 100  # of a user's friends or inviters


@dataclass(frozen=True)
class Explanation:
    run_id: str
    user: str
    status: str  # chosen, not_chosen, listed, held_out, not_listed, left_out or unknown
    reason: str
    rank: int | None = None
    gain: float | None = None  # over the users ranked before it, or if not chosen, over all
    weakest_gain: float | None = None  # among the chosen users whom --include did not name
    friends: list[dict[str, Any]] = field(default_factory=list)  # an active user's best friends
    inviters: list[str] = field(default_factory=list)  # the users who list this friend
    rule: str | None = None  # that left the user out
    # What the log says of a friend's likeliest link. Each of `friends` has `reasons` of its own.
    reasons: str | None = None
    also: "Explanation | None" = None  # the churned user, if an active one has the same id


def explain(store: Store, record: RunRecord, user: str) -> Explanation:
    run = Run(record, store.rows_of(record))
    base = Explanation(record.run_id, user, "unknown", "")
    gene = (
        run.whole_graph.genes.where(F.col("active") == user)
        .select("gene", "degree", "required", "cost", "segment")
        .first()
    )
    if friend := _friend(run, base):
        friend = _with_best_link(run, friend)
    if gene is None and (other := _in_other_arm(run, base)):
        return replace(other, also=friend)
    if gene is None:
        return friend or _absent(store, run, base)
    chosen = run.rows.read_our_arm("chosen", record.result.generation)
    row = chosen.where(F.col("gene") == gene.gene).first()
    active = _chosen(run, base, gene, row) if row else _not_chosen(run, base, gene, chosen)
    return replace(active, also=friend)


def _reasons(run: Run, link: Row) -> str:
    return reasons(link, run.record.shown_lift is not None)


def _with_reasons(run: Run, user: str, friends: list[Row]) -> list[dict[str, Any]]:
    shown = [row.asDict() for row in friends]
    if not run.record.input.has_history:
        return shown
    is_shown = (F.col("active") == user) & F.col("churned").isin([row.churned for row in friends])
    links = {row.churned: row for row in run.rows.read("link_history", 0).where(is_shown).collect()}
    for friend in shown:
        if link := links.get(friend["churned"]):
            if link.probability is not None:
                friend["probability"] = link.probability
            friend["reasons"] = _reasons(run, link)
    return shown


def _with_best_link(run: Run, friend: Explanation) -> Explanation:
    """Add the reasons for the link from the friend's first inviter, or else for its likeliest."""
    if not run.record.input.has_history:
        return friend
    links = run.rows.read("link_history", 0).where(F.col("churned") == friend.user)
    if friend.inviters:
        links = links.where(F.col("active") == friend.inviters[0])
    link = links.orderBy(F.desc("probability"), F.desc("pair_heat"), "active").first()
    return replace(friend, reasons=f"With {link.active}: {_reasons(run, link)}") if link else friend


def _chosen(run: Run, base: Explanation, gene: Row, row: Row) -> Explanation:
    outcome = run.record.result
    friend_list = run.rows.read("lists", outcome.generation).where(F.col("active") == base.user)
    held_out = _held_links(run).where(F.col("active") == base.user).count()
    why_chosen = ", as --include asks" if gene.required else ""
    held_out_note = f"; {held_out:,} are held out" if held_out else ""
    reason = (
        f"The user is chosen{why_chosen}, at rank {row.rank:,} of "
        f"{outcome.selected:,}, and adds {rounded(row.gain)} to those ranked higher. The list has "
        f"{friend_list.count():,} of the user's {gene.degree:,} churned "
        f"friends{held_out_note}."
    )
    friends = friend_list.orderBy("rank").select("churned", "rank", "probability").take(MOST_SHOWN)
    return replace(
        base,
        status="chosen",
        reason=reason,
        rank=row.rank,
        gain=row.gain,
        friends=_with_reasons(run, base.user, friends),
    )


def _not_chosen(run: Run, base: Explanation, gene: Row, chosen: DataFrame) -> Explanation:
    settings = run.settings
    friends = _marginal_gains(run, gene.gene, chosen)
    friend_list = friends.orderBy(F.desc("gain"), "churned").limit(
        settings.list_size or gene.degree
    )
    gain = friend_list.agg(F.sum("gain")).collect()[0][0] or 0.0
    optional = genes_of(chosen, run.whole_graph).where("NOT required")
    weakest = optional.agg(F.min("gain")).collect()[0][0]
    reached = friends.where("size(reached_by) > 0").count()
    comparison = "" if weakest is None else f", and the weakest chosen user adds {rounded(weakest)}"
    sentences = [
        f"Choosing this user too would add {rounded(gain)}{comparison}.",
        f"The chosen users reach {reached:,} of this user's {gene.degree:,} churned friends already.",
    ]
    if (spent := run.record.result.spent) is not None:
        sentences.append(
            f"The user costs {gene.cost:,.15g}, and {spent:,.15g} of {settings.spend:,.15g} is spent."
        )
    if gene.segment in (settings.quota or {}):
        count = run.record.result.per_segment[gene.segment]
        quota = run.record.settings["quota"][gene.segment]
        sentences.append(
            f"The user's segment {gene.segment} has {count:,} chosen, where the quota is {quota}."
        )
    shown = friends.orderBy(F.desc("gain"), "churned").take(MOST_SHOWN)
    return replace(
        base,
        status="not_chosen",
        reason=" ".join(sentences),
        gain=gain,
        weakest_gain=weakest,
        friends=_with_reasons(run, base.user, shown),
    )


def _in_other_arm(run: Run, base: Explanation) -> Explanation | None:
    """Explain an active user of the other arm of --versus, or return None if it is none."""
    if run.record.versus is None or run.other_arm is None:
        return None
    is_user = F.col("active") == base.user
    if (user := run.other_arm.users.where(is_user).first()) is None:
        return None
    drawn = (
        f"The user was drawn into the other arm, which chooses by {WAYS[run.record.versus.way]},"
    )
    if user.rank is None:
        return replace(base, status="not_chosen", reason=f"{drawn} and is not chosen there.")
    friend_list = run.rows.read("lists", run.record.result.generation).where(is_user)
    friends = friend_list.orderBy("rank").select("churned", "rank", "probability").take(MOST_SHOWN)
    return replace(
        base,
        status="chosen",
        reason=f"{drawn} and is chosen there at rank {user.rank:,}.",
        rank=user.rank,
        friends=[row.asDict() for row in friends],
    )


def _marginal_gains(run: Run, gene: int, chosen: DataFrame) -> DataFrame:
    """Return `(churned, gain, reached_by)`: what choosing the gene would add for each friend."""
    whole, graph = run.whole_graph, run.graph
    user_links = links_of(whole.genes.where(F.col("gene") == gene), whole).select(
        "churned", "term", "worth"
    )
    chosen_links = (
        links_of(genes_of(chosen.select("gene", "rank"), graph), graph, "active", "rank")
        .join(user_links, "churned", "left_semi")
        .groupBy("churned")
        .agg(
            F.collect_list("term").alias("terms"),
            F.sort_array(F.collect_list(F.struct("rank", "active"))).alias("inviters"),
        )
    )

    def value(terms: str) -> str:
        best = f"slice(sort_array({terms}, false), 1, {graph.cap})" if graph.cap else terms
        sql = graph.objective.value_sql.format(
            total=f"aggregate({best}, 0D, (a, b) -> a + b)", count=f"size({best})"
        )
        return f"IF(size({best}) > 0, {sql}, 0D)"

    before = "coalesce(terms, array())"
    return (
        user_links.join(chosen_links, "churned", "left")
        .withColumnRenamed("churned", "node")
        .transform(named, run.rows.read("churned_users", 0).select("node", "churned"))
        .selectExpr(
            "churned",
            f"worth * ({value(f'array_append({before}, term)')} - {value(before)}) AS gain",
            "slice(coalesce(inviters.active, array()), 1, 10) AS reached_by",
        )
    )


def _held_links(run: Run) -> DataFrame:
    step = run.record.result.generation if formats.draws_holdout(run.record) else 0
    return run.rows.read("holdout_links", step)


def _friend(run: Run, base: Explanation) -> Explanation | None:
    """Explain the user as a churned friend, or return None if the run has no such friend."""
    is_user = F.col("churned") == base.user
    settings = run.settings
    generation = run.record.result.generation
    lists = run.rows.read("lists", generation).where(is_user)
    if links := lists.orderBy(F.desc("lead"), "active").take(MOST_SHOWN):
        reason = (
            f"The user is on the lists of {lists.count():,} chosen users, of whom {links[0].active} is "
            "the likeliest to succeed."
        )
        if links[0].arm == OTHER_ARM:
            reason = f"The user is on the lists of {lists.count():,} chosen users of the other arm."
        if links[0].counted is False:
            reason += " The user only fills the place of a held-out friend, and so does not count in `lift`."
        return replace(base, status="listed", reason=reason, inviters=[row.active for row in links])
    if links := _held_links(run).where(is_user).orderBy("active").take(MOST_SHOWN):
        reason = "The user was drawn for the control group, and so is on no list."
        return replace(
            base, status="held_out", reason=reason, inviters=[row.active for row in links]
        )
    is_drawn = is_held_out(settings.holdout, settings.holdout_salt).alias("is_drawn")
    user = (
        run.rows.read("churned_users", 0)
        .where(is_user)
        .select("node", "inviters", is_drawn)
        .first()
    )
    if user is None:
        return None
    chosen_genes = genes_of(run.rows.read("chosen", generation), run.whole_graph)
    chosen = chosen_genes.where(F.array_contains("neighbours", user.node)).count()
    reason = f"None of the user's {user.inviters:,} active friends is chosen."
    if chosen:
        reason = (
            f"{chosen:,} of the user's {user.inviters:,} active friends are chosen, but their lists are "
            "full."
        )
        if user.is_drawn:
            reason += " The user was also drawn to be held out, and so cannot fill a free place."
    return replace(base, status="not_listed", reason=reason)


def _absent(store: Store, run: Run, base: Explanation) -> Explanation:
    """Explain why the user is not in the run's graph."""
    record = run.record
    is_user = F.col("id") == base.user
    left_out = sorted(run.rows.read("left_out_users").where(is_user).collect(), key=str)
    rules = {row.rule for row in left_out if row.side != "link"}
    excluded_inline = map(str.strip, (record.settings["exclude"] or "").split(","))
    if "exclude" in rules or base.user in excluded_inline:
        return replace(base, status="left_out", rule="exclude", reason="--exclude names this user.")
    if rule := min(rules - {"cooldown"}, default=None):
        reason = f"The input says that this user must not be contacted: {rule}."
        return replace(base, status="left_out", rule=rule, reason=reason)
    runs = _cooldown_runs(store, run, base.user)
    if rules or runs:
        after = ", ".join(sorted(runs)) or "an earlier run"
        reason = f"The user is in a cool-down, after being chosen, listed or held out by {after}."
        return replace(base, status="left_out", rule="cooldown", reason=reason)
    if left_out:
        why = ", ".join(dict.fromkeys(row.rule for row in left_out))
        reason = f"The user has no link left. The user's rows are set aside as: {why}."
        return replace(base, status="left_out", rule=left_out[0].rule, reason=reason)
    reason = (
        "The run does not know this user. Either the input lacks the id in this spelling, or the user "
        "has no link between an active and a churned user who both take part."
    )
    if record.settings["exclude"] and not formats.has_full_records(record):
        reason += f" The id may be in {record.settings['exclude']}, which --exclude named."
    if record.versus:
        reason += " Or the user is a friend only of users of the other arm, and is on none of their lists."
    if record.erasure:
        reason += " Users have been erased from the run."
    return replace(base, reason=reason)


def _cooldown_runs(store: Store, run: Run, user: str) -> set[str]:
    """Return the ids of the stored runs whose cool-down kept the user out of this one."""
    names = run.record.input.rested or run.record.settings["cooldown"]
    results = [campaigns.get_result(store, name) for name in names if campaigns.exists(store, name)]
    if not results:
        return set()
    salt = run.settings.holdout_salt if run.settings.holdout else None
    with_holdout = formats.has_full_records(run.record)
    chosen, friends = cooldown_users(
        SparkEngine(store.snapshots), store, results, salt, with_holdout
    )
    rows = chosen.union(friends).frame.where(F.col("id") == user).distinct()
    return {results[row.result].run_id for row in rows.collect()}
