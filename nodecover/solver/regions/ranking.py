"""Choices that need no links: the cheapest one that keeps the rules, and the best one by a given score."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.constraints import Constraints
from nodecover.solver.feasibility import Feasibility
from nodecover.solver.limits import Limits
from nodecover.solver.regions import buckets
from nodecover.solver.regions.buckets import Buckets, by_segment, make_buckets
from nodecover.solver.regions.coverage import COMMITTED, Decisions, Selection, labels_of
from nodecover.solver.regions.layout import rules_of
from nodecover.solver.regions.rounds import (
    SELF,
    Inbox,
    Message,
    Node,
    Program,
    RoundResult,
    Setup,
    Side,
    Step,
    to_driver,
    to_self,
)
from nodecover.solver.sorting import order_by

OFFERS = "offers"  # a region keeps these, like the guide, for as long as scores are taken from them
ScoresOf = Callable[[Node, Inbox], Floats]
FREE, COMPARED, REQUIRED = range(3)  # a gene's grade; a choice includes all from some grade up


def grades(region: Node) -> Integers:
    own = region.stored[SELF]
    return np.where(own["required"], REQUIRED, own["compared"] * COMPARED)


class Start(NamedTuple):
    """A choice that keeps the rules: all genes from `min_grade` up, and some of the cheapest others."""

    counts: dict[int, Integers]  # how many of the cheapest others, per region and segment
    min_grade: int = REQUIRED

    def required(self, region: Node) -> Flags:
        return grades(region) >= self.min_grade

    def selected(self, region: Node, rules: Constraints) -> Flags:
        selected = self.required(region)
        cheapest = [*by_segment(rules, ~selected, -rules.cost)]
        for genes, count in zip(cheapest, self.counts[region.number], strict=True):
            selected[genes[:count]] = True
        return selected


class CostHistogram:
    """The genes as a bounded number of bins. A bin whose genes differ in cost is priced at their mean."""

    def __init__(self, result: RoundResult, limits: Limits) -> None:
        region_reports = result.region_reports
        self._limits = limits
        self.result = result
        joined = {n: result.joined(n) for n in ("cost", "copies", "segment", "grade", "compared")}
        joined["region"] = np.repeat(
            [*region_reports], [len(report["cost"]) for report in region_reports.values()]
        )
        order = np.argsort(joined["cost"], kind="stable")
        self._bins = {name: values[order] for name, values in joined.items()}
        self.has_compared = bool(result.total("compared"))

    def feasibility(self, min_grade: int = REQUIRED) -> Feasibility:
        bins = self._bins
        required = bins["grade"] >= min_grade
        return Feasibility(self._limits, required, bins["cost"], bins["segment"], bins["copies"])

    @property
    def allows_compared(self) -> bool:
        """Return whether the compared genes, with no others, keep the rules."""
        feasibility = self.feasibility()
        is_compared = self._bins["compared"] > 0
        spent = (feasibility.cost * feasibility.copies)[is_compared].sum()
        return bool(is_compared[feasibility.required].all()) and not self._limits.broken(
            feasibility.counts(is_compared), spent
        )

    def cheapest(self, min_grade: int = REQUIRED) -> Start:
        """Return the cheapest choice that keeps the rules and includes all genes from `min_grade` up."""
        feasibility = self.feasibility(min_grade)
        assert feasibility.cheapest is not None
        wanted = feasibility.cheapest[0] - feasibility.counts(feasibility.required)
        counts = {region: np.zeros_like(wanted) for region in self.result.region_reports}
        for bin_index in np.flatnonzero(~feasibility.required & (wanted[feasibility.segment] > 0)):
            segment = feasibility.segment[bin_index]
            taken = min(wanted[segment], feasibility.copies[bin_index])
            counts[self._bins["region"][bin_index]][segment] += taken
            wanted[segment] -= taken
        return Start(counts, min_grade)


def cost_histogram(setup: Setup) -> Program[CostHistogram]:
    result = yield Step(None, None, _report_costs)
    return CostHistogram(result, setup.limits)


def _report_costs(region: Node, _inbox: Inbox) -> Iterator[Message]:
    """Report the region's genes in bins of one segment, one grade and about one cost."""
    rules = rules_of(region)
    own = region.stored[SELF]
    group = rules.segment * 4 + own["required"] * 2 + own["compared"]
    order = order_by(group, rules.cost)
    group = group[order]
    cost = rules.cost[order]
    # A bin never has genes on both sides of the spend, nor costs that differ twofold.
    bin_key = group * 256 + np.frexp(cost)[1] * 2 + (cost > rules.limits.spend)
    is_first = np.diff(cost, prepend=-1) != 0
    max_bins = max(64, buckets.MAX_BUCKETS // region.setup.regions)
    if is_first.sum() > max_bins:
        is_first = np.arange(len(cost)) % (len(cost) // max_bins) == 0
    first = np.flatnonzero(is_first | (np.diff(bin_key, prepend=-1) != 0))
    copies = np.diff(first, append=len(cost))
    genes = order[first]
    yield to_driver(
        cost=cost[first] + np.add.reduceat(cost - np.repeat(cost[first], copies), first) / copies,
        copies=copies,
        segment=rules.segment[genes],
        grade=grades(region)[genes],
        compared=own["compared"][genes],
    )


def affordable(rules: Constraints) -> Flags:
    return rules.cost <= rules.limits.spend


def in_order(
    setup: Setup, limits: Limits, start: Start, scores: ScoresOf, result: RoundResult | None = None
) -> Program[tuple[Selection, float]]:
    """Select as `Constraints.in_order` does. Return the selection and the sum of its scores.

    All genes are offered first, in large buckets. Later rounds offer ever fewer genes around the
    cut-off, in ever smaller buckets. Under a budget alone the result is exact.
    """
    groups = 2 * setup.regions * (len(limits.segments) + 1)
    size = buckets.size_for(setup.genes)
    window = setup.genes
    decisions = None
    while True:
        offer = partial(_offer, limits, start, scores, decisions, size, window)
        result = yield Step(result, None, offer, ("gene", "lot"))
        offered_buckets = Buckets.of(result, limits, size)
        values = offered_buckets.column("score")
        order = np.lexsort((offered_buckets.column("gene"), -values))
        taken = offered_buckets.rules.in_order(-np.argsort(order))
        decisions = offered_buckets.decisions(taken * COMMITTED, COMMITTED)
        if size == 1 and (
            limits.rules or window == setup.genes or (taken == offered_buckets.selected).all()
        ):
            score = result.total("outside_score") + float(values[taken].sum())
            return Selection(result, decisions), score
        window = max(16, buckets.MAX_BUCKETS // groups)
        size = math.ceil(4 * size / window)


def _offer(
    limits: Limits,
    start: Start,
    scores_of: ScoresOf,
    decisions: Decisions | None,
    size: int,
    window: int,
    region: Node,
    inbox: Inbox,
) -> Iterator[Message]:
    """Offer the driver `window` buckets on either side of each segment's cut-off, or all at first."""
    rules = rules_of(region).under(limits)
    own = inbox.get(SELF, {})
    eligible = ~rules.required & affordable(rules)
    scores = scores_of(region, inbox)
    offered = eligible.copy()
    if decisions is None:
        labels = start.selected(region, rules) * COMMITTED
    else:
        labels = labels_of(decisions, region.number, own)
        offered[:] = False
        for genes in by_segment(rules, eligible, scores):
            is_selected = labels[genes] == COMMITTED
            offered[genes[is_selected][::-1][: window * size]] = True
            offered[genes[~is_selected][: window * size]] = True
    labels, report = make_buckets(rules, labels, offered, scores, size, score=scores)
    yield to_self(
        Side.REGION, labels=labels, **{name: own[name] for name in own.keys() & {OFFERS, "guide"}}
    )
    keys = region.stored[SELF]["gene"][report["first"]]
    yield to_driver(**report, gene=keys, outside_score=[scores[labels == COMMITTED].sum()])
