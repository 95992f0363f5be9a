"""The upper bound in regions: the steps of `solver.pricing` or `solver.link_prices`, one per round.

The shards move the prices, and the regions move their genes' fractions. A region keeps to a share of
each limit, which the driver sets from buckets of the last pass's fractions. That lag can loosen the
bound but never make it wrong, because the best pass is counted again exactly.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import Floats
from nodecover.solver.constraints import Constraints
from nodecover.solver.fractions import Fractions, project
from nodecover.solver.limits import BUDGET_ROWS, Limits
from nodecover.solver.link_prices import needs_link_prices
from nodecover.solver.pricing import initial_inverse_step, step_sizes
from nodecover.solver.problem import NO_CAP
from nodecover.solver.regions import buckets, dual_steps
from nodecover.solver.regions.buckets import by_segment
from nodecover.solver.regions.coverage import COMMITTED, Decisions, Selection, labels_of
from nodecover.solver.regions.layout import LINKS, rules_of
from nodecover.solver.regions.ranking import OFFERS, Start, in_order
from nodecover.solver.regions.rounds import (
    SELF,
    Inbox,
    Message,
    Node,
    Program,
    RoundResult,
    Rounds,
    Setup,
    Side,
    Step,
    to_driver,
    to_self,
)

PASSES = 40
STALL = 4  # the passes end once this many have together lowered the bound by less than MIN_GAIN
MIN_GAIN = 0.001
# Members whose separate values add up to at most this times the fitness hardly overlap.
DISJOINT = 1.02
_NEEDS = (*LINKS, "inviters", "gene")


@dataclass(frozen=True)
class PassSettings:
    """What the driver tells the regions for a pass."""

    size: int  # of a bucket
    prices: Floats  # of each limit
    inverse_step: float = 0.0
    shares: dict[int, Floats] | None = None  # of each limit; without them no fraction moves
    number: int = 0  # of the pass


class RegionalProof(NamedTuple):
    bound: float
    result: RoundResult  # the round in which each shard has its prices
    rule_prices: Floats


class Passes(NamedTuple):
    estimate: float  # a valid bound, a little above that of `proof`
    proof: Program[RegionalProof]
    # The last pass, in which each region has its genes' mean fractions, as `guide`.
    guide: RoundResult


def prove(rounds: Rounds, selection: Selection, fitness: float, target: float) -> Passes:
    """Take passes from a good selection until the bound reaches `target`, and return the tightest outcome.

    The guide always comes from the levels, which guide better than link prices even for `mean`.
    """
    setup = rounds.setup
    proofs = list[RegionalProof]()
    programs = [_passes(rounds, dual_steps.ByUser(), selection, target, proofs)]
    if needs_link_prices(setup.objective, setup.cap, setup.list_size != NO_CAP, setup.links):
        programs.append(_passes(rounds, dual_steps.ByLink(PASSES), selection, target, proofs))
    programs.append(_bound_if_disjoint(rounds, selection, fitness, proofs))
    if setup.objective.is_binary:
        programs.append(_bound_if_all_covered(setup, proofs))
    outcomes = [passes for passes in rounds.together(programs) if passes is not None]
    return min(outcomes, key=lambda passes: passes.estimate)._replace(guide=outcomes[0].guide)


def _bound_if_all_covered(setup: Setup, proofs: list[RegionalProof]) -> Program[None]:
    """Add to `proofs` the bound in which every user is covered."""
    result = yield Step(None, partial(dual_steps.constant_levels, 1.0), None, _NEEDS)
    proofs.append(RegionalProof(result.total("bases"), result, np.zeros(len(setup.limits.rules))))


def _bound_if_disjoint(
    rounds: Rounds, selection: Selection, fitness: float, proofs: list[RegionalProof]
) -> Program[None]:
    """Add to `proofs` the bound in which no two members share a friend, if that is nearly true."""
    result = yield Step(
        selection.result,
        partial(dual_steps.constant_levels, 0.0),
        partial(_report_disjoint_value, selection.decisions),
        _NEEDS,
    )
    if result.total("alone") <= DISJOINT * fitness:
        proofs.append(
            (yield from _exact_bound(rounds, result, np.zeros(len(rounds.setup.limits.rules))))
        )


def _passes(
    rounds: Rounds,
    pricing: dual_steps.ByUser,
    selection: Selection,
    target: float,
    proofs: list[RegionalProof],
) -> Program[Passes | None]:
    """Run the primal-dual passes. Other programs add simpler bounds to `proofs` meanwhile."""
    setup = rounds.setup
    limits = rounds.setup.limits
    has_list_limit = setup.list_size != NO_CAP
    by_link = isinstance(pricing, dual_steps.ByLink)
    settings = PassSettings(buckets.size_for(setup.genes), np.zeros(len(limits.rows)))
    first_step = partial(_primal_step, pricing, settings, selection.decisions)
    result = yield Step(
        selection.result,
        partial(dual_steps.initial_levels, selection.decisions),
        first_step,
        _NEEDS,
    )
    inverse_step = _first_inverse_step(result, _bucket_rules(result, limits))
    # Fractions that will be rounded to a choice need longer to settle than the bound does.
    stall = 2 * STALL if has_list_limit and setup.objective.is_binary else STALL
    best_bound, best_result, best_settings = math.inf, result, settings
    bounds: list[float] = []
    for number in range(1, PASSES + 1):
        speed_up = (
            2.0
            if by_link
            else step_sizes(setup.objective, setup.cap, has_list_limit, number - 1).genes
        )
        settings = _share_out_limits(
            result, limits, replace(settings, inverse_step=inverse_step / speed_up, number=number)
        )
        primal_step = partial(_primal_step, pricing, settings, {})
        result = yield Step(result, partial(pricing.step, number - 1), primal_step, pricing.needs)
        bound = result.total("bases") + result.total("profit")
        bound += float((settings.prices * [row.most for row in limits.rows]).sum())
        rounds.listener("link prices" if by_link else "prices", bound)
        if bound < best_bound:
            best_bound, best_result, best_settings = bound, result, settings
        bounds.append(bound)
        to_beat = min((proof.bound for proof in proofs), default=math.inf)
        has_stalled = not by_link and _has_stalled(bounds, to_beat, stall)
        if min(bound, to_beat) <= target or has_stalled or rounds.is_late():
            break

    def proof(result: RoundResult, settings: PassSettings) -> Program[RegionalProof]:
        if not any(other.bound <= target for other in proofs):
            proofs.append((yield from _exact_bound(rounds, result, settings.prices[BUDGET_ROWS:])))
        return min(proofs, key=lambda other: other.bound)

    return Passes(min(best_bound, to_beat), proof(best_result, best_settings), result)


def _has_stalled(bounds: Sequence[float], to_beat: float, stall: int) -> bool:
    """Return whether the last passes gained little, or all further ones would not reach `to_beat`.

    The estimate assumes that what is left to gain falls as 1 / passes.
    """
    done = len(bounds)
    if done < 2 * stall:
        return False
    best = min(bounds)
    gain = min(bounds[:-stall]) - best
    if gain < MIN_GAIN * best:
        # While recent bounds are far above the best, the steps still overshoot.
        return max(bounds[-stall:]) < (1 + 10 * MIN_GAIN) * best
    return done >= 3 * stall and best - gain * (done / stall - 1) * (1 - done / PASSES) > to_beat


def _exact_bound(rounds: Rounds, result: RoundResult, prices: Floats) -> Program[RegionalProof]:
    """Count the bound exactly, as `Fractions.best_value` does, at these prices of the rules."""
    setup = rounds.setup
    budget = Limits(fewest=setup.limits.most, most=setup.limits.most)
    _, best = yield from in_order(
        setup, budget, _any_start(result, setup.limits), partial(_net_offers, prices), result
    )
    allowed = float((prices * [rule.most for rule in setup.limits.rules]).sum())
    return RegionalProof(result.total("bases") + best + allowed, result, prices)


def _any_start(result: RoundResult, limits: Limits) -> Start:
    """Return some choice that fills the budget, from which the ranking can start."""
    left = limits.most - int(result.total("required"))
    counts = {}
    for region, report in result.region_reports.items():
        counts[region] = np.minimum(left, report["free"])
        left -= counts[region][0]
    return Start(counts)


def _net_offers(prices: Floats, region: Node, inbox: Inbox) -> Floats:
    """Return each gene's offer, less the price of what it uses of the rules."""
    rules = rules_of(region)
    charges = Fractions(rules, rules.required).charges(np.append(np.zeros(BUDGET_ROWS), prices))
    net = inbox[SELF][OFFERS] - charges
    free = np.maximum(net, 0) if rules.limits.may_stop else net
    return np.where(rules.required, net, np.where(rules.fixed, 0.0, free))


def _bucket_rules(result: RoundResult, limits: Limits) -> Constraints:
    """Return constraints in which each reported bucket is one gene with the bucket's mean cost."""
    cost = result.joined("cost")
    return Constraints(
        limits, np.zeros(len(cost), np.bool_), cost, result.joined("segment").astype(np.int32)
    )


def _first_inverse_step(result: RoundResult, rules: Constraints) -> float:
    offers = result.joined("offer")
    members = result.joined("fraction") >= 0.5
    if not members.any():
        return float(offers.max(initial=0)) or 1.0
    least = (
        0.0
        if rules.effective_cost is None
        else 0.05 * result.total("bases") / result.total("members")
    )
    return initial_inverse_step(Fractions(rules, members), offers, members, least)


def _share_out_limits(result: RoundResult, limits: Limits, settings: PassSettings) -> PassSettings:
    """Return the next pass's settings, with new prices of the limits and each region's share of them.

    The buckets' fractions are projected onto the limits, as one task would project its genes'
    fractions. A region's share is what its buckets then use.
    """
    rules = _bucket_rules(result, limits)
    scaled_prices = settings.prices / settings.inverse_step
    targets = result.joined("fraction") + result.joined("offer") / settings.inverse_step
    usage = rules.usage(rules.required)
    slack = usage.slack - result.summed("fixed")
    project(usage._replace(slack=slack / settings.size), targets, scaled_prices)
    ends = np.cumsum([len(report["cost"]) for report in result.region_reports.values()])
    shares = {}
    for (region, report), fractions in zip(
        result.region_reports.items(), np.split(targets.clip(0, 1), ends), strict=False
    ):
        counts = np.bincount(report["segment"], fractions, usage.weights.shape[1])
        used = (usage.weights * counts).sum(1) + usage.per_cost * (report["cost"] * fractions).sum()
        shares[region] = settings.size * used
    left = (slack - sum(shares.values())).clip(min=0) / len(shares)
    shares = {region: used + left for region, used in shares.items()}
    if settings.shares:  # move only half of the way, or the lag makes the shares oscillate
        shares = {region: (share + settings.shares[region]) / 2 for region, share in shares.items()}
    size = buckets.size_for(result.total("near"))
    return replace(settings, size=size, prices=scaled_prices * settings.inverse_step, shares=shares)


def _save_offers(rules: Constraints, offers: Floats) -> Iterator[Message]:
    """Save the offers and report the counts that `_exact_bound` needs."""
    yield to_self(Side.REGION, **{OFFERS: offers})
    yield to_driver(required=[rules.required.sum()], free=[(~rules.required).sum()])


def _report_disjoint_value(decisions: Decisions, region: Node, inbox: Inbox) -> Iterator[Message]:
    offers = dual_steps.ByUser().offers_for(region, inbox).offers
    yield from _save_offers(rules_of(region), offers)
    yield to_driver(
        alone=[offers[labels_of(decisions, region.number, inbox[SELF]) == COMMITTED].sum()]
    )


def _primal_step(
    pricing: dual_steps.ByUser,
    settings: PassSettings,
    decisions: Decisions,
    region: Node,
    inbox: Inbox,
) -> Iterator[Message]:
    """Move a region's fractions by its offers, send the shards their coverage, and report buckets."""
    rules = rules_of(region)
    own = inbox[SELF]
    offers, send_coverage = pricing.offers_for(region, inbox)
    yield from _save_offers(rules, offers)
    is_first = settings.shares is None
    members = labels_of(decisions, region.number, own) == COMMITTED if is_first else rules.required
    fractions = Fractions(rules, members)
    fractions.values = own.get("fraction", fractions.values)
    fractions.inverse_step = settings.inverse_step
    fractions.scaled_prices[:] = settings.prices / (settings.inverse_step or 1)
    fixed = np.array([row.most for row in rules.limits.rows]) - fractions.usage.slack
    net = offers - fractions.charges(settings.prices)
    profit = net[rules.required].sum() + net[~rules.fixed].clip(min=0).sum()
    if settings.shares is None:
        near = fractions.near(offers)
        mean = fractions.values
        keys = fractions.values * (1 + offers.max()) + offers
        yield from pricing.first_messages(region)
    else:
        near = pricing.near(fractions, offers)
        mean = own["guide"].astype(np.float32)
        fractions.usage.slack[:] = settings.shares[region.number]
        yield from send_coverage(fractions.move(offers, near))
        mean += (fractions.values - mean) * (3 / (settings.number + 2))
        keys = fractions.values + net / settings.inverse_step
    yield to_self(Side.REGION, fraction=fractions.values, guide=mean.astype(np.float16))
    genes = np.concatenate(
        [
            segment[: len(segment) // settings.size * settings.size].reshape(-1, settings.size)
            for segment in by_segment(rules, near & ~rules.fixed, keys)
        ]
    )
    yield to_driver(
        offer=offers[genes].mean(1),
        fraction=fractions.values[genes].mean(1, np.float64),
        cost=rules.cost[genes].mean(1),
        segment=rules.segment[genes[:, 0]],
        fixed=fixed,
        profit=[profit],
        near=[near.sum()],
        members=[fractions.values.sum(dtype=np.float64)],
    )
