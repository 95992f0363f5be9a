"""Greedy in rounds, followed by dropping the weakest picks and filling their places again.

Every region continues greedy from the shared state, and offers its picks. The driver selects the best
of all offers that keep the rules, but commits only the best of those. The others stay tentative and
compete again in the next round, when their regions know what the committed genes cover and what better
tentative ones claim.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nodecover.objectives import REACH
from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import greedy_choice
from nodecover.solver.compiled import Flags, Floats, Integers, Singles
from nodecover.solver.constraints import Constraints
from nodecover.solver.friend_lists import best_lists
from nodecover.solver.greedy import greedy
from nodecover.solver.limits import BUDGET_ROWS, Limit, Limits
from nodecover.solver.pricing import relax
from nodecover.solver.regions import buckets
from nodecover.solver.regions.buckets import Buckets, by_segment, make_buckets
from nodecover.solver.regions.coverage import (
    COMMITTED,
    TENTATIVE,
    RegionState,
    ScoredSelection,
    Selection,
    publish,
    recount,
)
from nodecover.solver.regions.layout import LINKS, blocks_of, rules_of
from nodecover.solver.regions.ranking import Start, affordable
from nodecover.solver.regions.rounds import (
    SELF,
    Inbox,
    Message,
    Node,
    Program,
    RoundResult,
    Rounds,
    Setup,
    Step,
    to_driver,
)
from nodecover.solver.subproblems import losses_of

# Per round: the share of the tentative genes that is committed.
COMMIT_SHARES = (0.2, 0.3, 0.4, 0.5, 1.0)
DROPS = (0.06, 0.03)  # per later round: the share of the committed genes that competes again
DEEP_DROPS = (0.2, 0.12)  # before those, with a guide: only a drop moves places between regions
RANKS = 100  # among the tentative genes
OFFER_FACTOR = 1.5  # a region offers this many times its tentative genes, and `extra` more


@dataclass(frozen=True)
class Request:
    """What the driver asks the regions to offer."""

    start: Start
    size: int = 1  # of a bucket
    # The price of what a gene of each segment uses of the limits.
    segment_prices: Floats | None = None
    cost_price: float = 0.0  # the price of one step of cost
    extra: int = 0  # further genes to offer per segment
    drop: float = 0.0  # the share of the committed genes that becomes tentative again
    seed: int = 0

    def effective_cost(self, rules: Constraints) -> Floats:
        if self.segment_prices is None:
            return (
                np.ones(len(rules.cost)) if rules.effective_cost is None else rules.effective_cost
            )
        return np.asarray(
            np.maximum(self.segment_prices[rules.segment] + self.cost_price * rules.cost, 0.01)
        )


def select_greedily(
    rounds: Rounds, task: str, start: Start, seed: int, guide: RoundResult | None = None
) -> Program[ScoredSelection]:
    """Return the best complete selection that the rounds reach.

    `guide` is the last round of the prices. With it, a gene's gain counts up to fourfold, by the
    gene's fraction in the relaxed problem.
    """
    setup = rounds.setup
    request = Request(start, buckets.size_for(setup.genes))
    result = yield Step(guide, None, partial(_offer_alone, request), LINKS)
    # The first offers ignore all overlap, so none of them is committed.
    shares = [0.0, *COMMIT_SHARES]
    drops = [*DROPS] if guide is None else [*DEEP_DROPS, *DROPS]
    best = None
    number = 0
    while True:
        if rounds.is_late():
            shares = [0.0, 1.0] if number == 0 else [1.0]
            drops = []
        commit_share = shares.pop(0) if shares else 1.0
        number += 1
        offered = Buckets.of(result, setup.limits, request.size)
        selection, request, tentative, selected = _decide(offered, request, commit_share)
        is_complete = not tentative or commit_share == 1
        drop = drops.pop(0) if is_complete and drops else 0.0
        request = _next_request(setup, request, tentative + drop * selected, drop, seed + number)
        is_last = is_complete and not drop
        action = None if is_last else partial(_offer, request)
        result, fitness = yield from recount(selection, action, request.seed)
        rounds.listener(task, fitness)
        if is_complete:
            shares = []
            if best is None or fitness > best.fitness:
                best = ScoredSelection(selection, fitness)
            if is_last:
                return best


def _next_request(
    setup: Setup, request: Request, open_places: float, drop: float, seed: int
) -> Request:
    """Return the request for a round in which `open_places` are competed for."""
    extra = 2 + int(0.1 * open_places / setup.regions)
    groups = setup.regions * (len(setup.limits.segments) + 1)
    size = buckets.size_for((1 + OFFER_FACTOR) * open_places + extra * groups)
    return replace(request, size=size, extra=extra + size, drop=drop, seed=seed)


def _decide(
    offered: Buckets, request: Request, commit_share: float
) -> tuple[Selection, Request, int, int]:
    """Select among the offered buckets, and commit the best `commit_share` of them.

    Return the selection, the request with new prices, and the numbers of tentative and of selected
    genes.
    """
    rules = offered.rules
    values = offered.column("value")
    lowest = 0.0 if rules.limits.fewest < rules.limits.most else min(0.0, values.min())
    worth = np.maximum(values - lowest, 0)
    starts = np.arange(len(values) + 1)
    # Each bucket becomes a gene with one friend of its own, who is worth the bucket's value.
    bucket_graph = Blocks.of(REACH, starts, starts[:-1].astype(np.int32), None, worth)
    taken = greedy_choice(bucket_graph, rules).members
    if values[taken].sum() < values[offered.selected].sum():
        taken = offered.selected
    if rules.limits.rules and commit_share < 1:
        request = _with_prices(request, bucket_graph, rules, taken)
    keys = values / request.effective_cost(replace(rules, cost=rules.cost / request.size))
    order = np.flatnonzero(taken[:-1])
    order = order[np.argsort(-keys[order], kind="stable")]
    labels = taken * TENTATIVE
    labels[order] += np.arange(len(order)) * RANKS // max(1, len(order))
    committed = int(np.ceil(commit_share * len(order)))
    labels[order[:committed]] = COMMITTED
    tentative = 0
    if commit_share < 1:
        tentative = (len(order) - committed) * request.size + int(offered.result.total("tentative"))
    selection = Selection(
        offered.result, offered.decisions(labels, COMMITTED if commit_share == 1 else TENTATIVE)
    )
    selected = len(order) * request.size + int(offered.result.total("counts"))
    return selection, request, tentative, selected


def _with_prices(
    request: Request, bucket_graph: Blocks, rules: Constraints, taken: Flags
) -> Request:
    """Return the request with the rules' prices in the relaxed problem.

    A gene's effective cost is then what it must gain to be worth its place, scaled to about 1.
    """
    limits = rules.limits
    free = ~rules.required
    prices = relax(bucket_graph, rules, taken, -np.inf, 60).rule_prices
    segment_prices = (prices[:, None] * limits.weights()[BUDGET_ROWS:]).sum(0)
    cost_price = sum(
        price * rule.per_cost for price, rule in zip(prices, limits.rules, strict=True)
    )
    picked = taken & free
    if not picked.any():
        return request
    if taken.sum() == limits.most:
        net = np.sort(
            (bucket_graph.worth - segment_prices[rules.segment] - cost_price * rules.cost)[free]
        )
        segment_prices += max(net[-picked.sum()], 0 if limits.may_stop else -np.inf)
    scale = np.mean((segment_prices[rules.segment] + cost_price * rules.cost)[picked])
    if scale > 0:
        return replace(
            request,
            segment_prices=segment_prices / scale,
            cost_price=cost_price * request.size / scale,
        )
    return request


def _offer_alone(request: Request, region: Node, inbox: Inbox) -> Iterator[Message]:
    """Offer every gene at what it is worth alone, which shows roughly where the selection will lie."""
    blocks = blocks_of(region)
    rules = rules_of(region)
    required = request.start.required(region)
    selected = request.start.selected(region, rules)
    listed = np.zeros(blocks.links, np.bool_)
    guide = inbox.get(SELF, {}).get("guide")
    gains = best_lists(blocks, np.zeros_like(selected), listed) * _boost(guide)
    labels = np.where(required, COMMITTED, selected * TENTATIVE)
    offered = ~required & affordable(rules)
    labels, report = make_buckets(
        rules, labels, offered, gains / request.effective_cost(rules), request.size, value=gains
    )
    state = RegionState(region, blocks, labels, listed if blocks.has_list_limit else None, guide)
    yield from publish(state, required)
    yield to_driver(**report)


def _offer(request: Request, state: RegionState) -> Iterator[Message]:
    """Continue greedy from the committed genes, and offer its picks and the tentative genes."""
    region, blocks, labels, listed, guide, _ = state
    rules = rules_of(region)
    required = request.start.required(region)
    effective_cost = request.effective_cost(rules)
    boost = _boost(None if request.drop else guide)
    if request.drop:
        rng = np.random.default_rng([request.seed % 2**64, region.number])
        weakness = -losses_of(blocks, labels == COMMITTED, listed) / effective_cost
        for genes in by_segment(rules, (labels == COMMITTED) & ~required, weakness):
            labels[genes[: int(request.drop * len(genes) + rng.random())]] = TENTATIVE
    blocks = replace(blocks, external_cover=blocks.cover(labels == COMMITTED, listed))
    eligible = (labels != COMMITTED) & affordable(rules)
    wanted = (
        np.ceil(OFFER_FACTOR * rules.counts(labels == TENTATIVE)).astype(np.int64) + request.extra
    )
    caps = _segment_caps(rules, np.minimum(wanted, rules.counts(eligible)))
    picks = greedy(blocks, caps, eligible, effective_cost / boost)
    picked = np.zeros_like(eligible)
    picked[picks.genes] = True
    best_links = (
        np.ones(blocks.links, np.bool_) if picks.listed is None else picks.listed[0 : blocks.links]
    )
    gains = np.zeros(blocks.genes)
    passed_over = (labels == TENTATIVE) & ~picked
    if passed_over.any():
        gains = best_lists(blocks, picked, best_links, passed_over)
    gains[picks.genes] = picks.gains
    gains *= boost
    if listed is not None:
        listed = np.where(np.repeat(labels == COMMITTED, blocks.degrees), listed, best_links)
    offered = picked | (labels == TENTATIVE)
    labels, report = make_buckets(
        rules, labels, offered, gains / effective_cost, request.size, value=gains
    )
    yield from publish(state._replace(labels=labels, listed=listed))
    yield to_driver(**report)


def _boost(guide: Singles | None) -> Floats | float:
    return 1.0 if guide is None else 1 + 3 * guide.astype(np.float64)


def _segment_caps(rules: Constraints, counts: Integers) -> Constraints:
    """Return constraints that allow `counts` genes of each segment, and have no other rule."""
    caps = [
        Limit(name="", most=count, segment=str(index), per_segment=1)
        for index, count in enumerate(counts.tolist())
    ]
    size = int(counts.sum())
    limits = Limits(fewest=size, most=size, rules=tuple(caps) if len(caps) > 1 else ())
    return Constraints(limits, np.zeros_like(rules.required), rules.cost, rules.segment)
