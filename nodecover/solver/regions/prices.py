"""The certificate: `solver.pricing`, with one exchange a pass.

The shards move the users' levels, and the regions their genes' fractions. A region keeps to a share
of each limit, which the driver sets from parcels of the last pass's fractions. That lag can only loosen
the bound, never falsify it: the best pass is counted again, exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import Floats
from nodecover.solver.fractions import Fractions, project
from nodecover.solver.limits import BUDGET_ROWS, Limits
from nodecover.solver.pricing import Trade, first_levels, summed_terms, width_of
from nodecover.solver.problem import NO_CAP
from nodecover.solver.regions import parcels
from nodecover.solver.regions.covers import FIRM, Seats, cover_of, holdings
from nodecover.solver.regions.layout import (
    LINKS,
    blocks_of,
    from_shards,
    parts_of,
    places_of,
    rules_of,
)
from nodecover.solver.regions.parcels import by_segment
from nodecover.solver.regions.ranking import Start, in_order
from nodecover.solver.regions.rounds import (
    SELF,
    Cells,
    Inbox,
    Letter,
    Mail,
    Node,
    Program,
    Rounds,
    Side,
    Step,
    keep,
    note,
)
from nodecover.solver.rulebook import Rulebook

PASSES = 60
STALL, SLOW = 8, 0.002  # they end once so many passes have together gained less than this share
_NEEDS = (*LINKS, "inviters")


class RegionalProof(NamedTuple):
    bound: float
    mail: Mail  # in which each shard has its `levels` and `tolls`
    rule_prices: Floats


@dataclass(frozen=True)
class Terms:
    """What the driver tells the regions for a pass."""

    size: int  # of a parcel
    cuts: Floats  # each limit's price, over `width`
    width: float = 0.0
    shares: dict[int, Floats] | None = None  # of each limit; without them no fraction moves
    only_offers: bool = False

    @property
    def prices(self) -> Floats:
        return self.cuts * self.width


def prove(rounds: Rounds, seats: Seats, enough: float) -> tuple[RegionalProof, Mail | None]:
    """From a good answer, until the bound is `enough`. Also the last pass, with the genes' `held`."""
    found: list[RegionalProof] = []
    plain = [_plain(rounds, level, found) for level in (0.0, 1.0)]
    last = rounds.together([_passes(rounds, seats, enough, found), *plain])[0]
    return min(found, key=lambda proof: proof.bound), last


def _plain(rounds: Rounds, level: float, found: list[RegionalProof]) -> Program[None]:
    """No two members share a friend, or everybody is covered."""
    terms = Terms(1, np.zeros(len(rounds.setup.limits.rows)), only_offers=True)
    mail = yield Step(None, partial(_flat, level), partial(_trade, terms), _NEEDS)
    found.append((yield from _exactly(rounds, mail, terms)))


def _passes(
    rounds: Rounds, seats: Seats, enough: float, found: list[RegionalProof]
) -> Program[Mail | None]:
    limits, size = rounds.setup.limits, parcels.size_for(rounds.setup.genes)
    terms, mail = Terms(size, np.zeros(len(limits.rows))), seats.mail
    best, shards = (math.inf, mail, terms), partial(_first, seats.fates)
    bests: list[float] = []
    for number in range(PASSES + 1):
        mail = yield Step(mail, shards, partial(_trade, terms), _NEEDS)
        rules = _parcels(mail, limits)
        if number == 0:
            terms = _first_terms(mail, rules, terms)
        else:
            bound = mail.total("bases") + mail.total("profit")
            bound += float((terms.prices * [row.most for row in limits.rows]).sum())
            rounds.listener("prices", bound)
            best = min(best, (bound, mail, terms), key=lambda it: it[0])
            bests.append(best[0])
            if any(proof.bound <= enough for proof in found):
                return None
            is_slow = number > 2 * STALL and bests[-1] > (1 - SLOW) * bests[-1 - STALL]
            if bound <= enough or is_slow or rounds.is_late():
                break
        terms, shards = _shared_out(mail, rules, terms), partial(_step, number - 1)
    found.append((yield from _exactly(rounds, *best[1:])))
    return mail


def _exactly(rounds: Rounds, mail: Mail, terms: Terms) -> Program[RegionalProof]:
    """As `Fractions.best_value`."""
    setup, prices = rounds.setup, terms.prices[BUDGET_ROWS:]
    budget = Limits(fewest=setup.limits.most, most=setup.limits.most)
    _, best = yield from in_order(
        setup, budget, _any(mail, setup.limits), partial(_net, prices), mail
    )
    allowed = float((prices * [rule.most for rule in setup.limits.rules]).sum())
    return RegionalProof(mail.total("bases") + best + allowed, mail, prices)


def _any(mail: Mail, limits: Limits) -> Start:
    left, counts = limits.most - int(mail.total("required")), {}
    for region, told in mail.notes.items():
        counts[region] = np.minimum(left, told["free"])
        left -= counts[region][0]
    return Start(counts)


def _net(prices: Floats, region: Node, inbox: Inbox) -> Floats:
    rules = rules_of(region)
    charges = Fractions(rules, rules.required).charges(np.append(np.zeros(BUDGET_ROWS), prices))
    net = inbox[SELF]["offers"] - charges
    free = np.maximum(net, 0) if rules.limits.may_stop else net
    return np.where(rules.required, net, np.where(rules.settled, 0.0, free))


def _parcels(mail: Mail, limits: Limits) -> Rulebook:
    """Each parcel as its mean gene."""
    cost = mail.joined("cost")
    return Rulebook(
        limits, np.zeros(len(cost), np.bool_), cost, mail.joined("segment").astype(np.int32)
    )


def _first_terms(mail: Mail, rules: Rulebook, terms: Terms) -> Terms:
    offers, members = mail.joined("offer"), mail.joined("held") >= 0.5
    if not members.any():
        return replace(terms, width=float(offers.max(initial=0)) or 1.0)
    least = 0.0 if rules.burden is None else 0.05 * mail.total("bases") / mail.total("members")
    return replace(terms, width=width_of(Fractions(rules, members), offers, members, least))


def _shared_out(mail: Mail, rules: Rulebook, terms: Terms) -> Terms:
    """Project the parcels' wishes, as one task would its genes'. A region gets what its parcels then use."""
    wishes, cuts = mail.joined("held") + mail.joined("offer") / terms.width, terms.cuts.copy()
    balance = rules.balance(rules.required)
    slack = balance.slack - mail.summed("fixed")
    project(balance._replace(slack=slack / terms.size), wishes, cuts)
    ends, shares = np.cumsum([len(note["cost"]) for note in mail.notes.values()]), {}
    for (region, told), held in zip(
        mail.notes.items(), np.split(wishes.clip(0, 1), ends), strict=False
    ):
        counts = np.bincount(told["segment"], held, balance.weights.shape[1])
        used = (balance.weights * counts).sum(1) + balance.per_cost * (told["cost"] * held).sum()
        shares[region] = terms.size * used
    left = (slack - sum(shares.values())).clip(min=0) / len(shares)
    shares = {region: used + left for region, used in shares.items()}
    if terms.shares:  # half the way, or the lag makes them swing
        shares = {region: (share + terms.shares[region]) / 2 for region, share in shares.items()}
    return replace(terms, size=parcels.size_for(mail.total("near")), cuts=cuts, shares=shares)


def _flat(level: float, shard: Node, _inbox: Inbox) -> Iterator[Letter]:
    trade = Trade(blocks_of(shard))
    trade.market.levels[:] = level
    return _posted(shard, trade, {})


def _first(fates: dict[int, np.ndarray], shard: Node, inbox: Inbox) -> Iterator[Letter]:
    blocks = blocks_of(shard)
    trade, links = Trade(blocks), holdings(shard, inbox, fates)
    cover = cover_of(blocks, links, np.arange(len(blocks.worth)))
    holders = np.diff(links.first).astype(np.int32)
    trade.market.levels[:] = first_levels(cover._replace(holders=holders, cap=blocks.cap))
    return _posted(shard, trade, {})


def _step(number: int, shard: Node, inbox: Inbox) -> Iterator[Letter]:
    """The regions' first letters have no tallies, but the sums of their terms."""
    blocks, own = blocks_of(shard), inbox[SELF]
    market = (trade := Trade(blocks)).market
    market.levels[:], market.tolls[:] = own["levels"], own["tolls"]
    sizes = own.get("sizes", np.zeros(len(blocks.worth) * (blocks.terms is not None), np.float32))
    for region, users in places_of(shard):
        cells = inbox[region]
        if number >= 0:
            market.tallies[users[cells["moved"]]] += cells["tallies"].reshape(-1, 2)
        elif len(sizes):
            sizes[users] += cells["sums"] / shard.stored[SELF]["inviters"][users]
    if number >= 0:
        trade.step(number, sizes, shard.setup.page != NO_CAP)
    return _posted(shard, trade, {"sizes": sizes})


def _posted(shard: Node, trade: Trade, more: Cells) -> Iterator[Letter]:
    levels, tolls = trade.market.levels, trade.market.tolls
    yield keep(Side.SHARD, levels=levels, tolls=tolls, **more)
    yield note(bases=[trade.offer(np.zeros(0, np.bool_))])
    for region, users in places_of(shard):
        cells = {"levels": levels[users], "tolls": tolls[users] if len(tolls) else tolls}
        yield Letter(Side.REGION, region, cells)


def _trade(terms: Terms, region: Node, inbox: Inbox) -> Iterator[Letter]:
    blocks, rules = blocks_of(region), rules_of(region)
    market, offers = (trade := Trade(blocks)).market, trade.offers
    market.levels[:] = from_shards(inbox, "levels", np.float32)
    market.tolls[:] = from_shards(inbox, "tolls", np.float32)
    trade.offer(blocks.everybody())
    yield keep(Side.REGION, offers=offers)
    yield note(required=[rules.required.sum()], free=[(~rules.required).sum()])
    if terms.only_offers:
        return
    own, sent = inbox[SELF], dict[int, Cells]()
    fractions = Fractions(rules, own["labels"] == FIRM if "labels" in own else rules.required)
    fractions.held, fractions.width = own.get("held", fractions.held), terms.width
    fractions.cuts[:] = terms.cuts
    fixed = np.array([row.most for row in rules.limits.rows]) - fractions.balance.slack
    net = offers - fractions.charges(terms.prices)
    profit = net[rules.required].sum() + net[~rules.settled].clip(min=0).sum()
    near = fractions.near(offers)
    if terms.shares is None:
        sums = summed_terms(blocks)
        sent = {shard: {"sums": sums[part]} for shard, part in parts_of(region)}
    else:
        fractions.balance.slack[:] = terms.shares[region.number]
        trade.tally(fractions.move(offers, near))
        for shard, part in parts_of(region):
            moved = (market.tallies[part, 0] != 0) | (market.tallies[part, 1] != 0)
            sent[shard] = {"moved": moved, "tallies": market.tallies[part][moved].ravel()}
    yield from (Letter(Side.SHARD, shard, cells) for shard, cells in sent.items())
    yield keep(Side.REGION, held=fractions.held)
    keys = (
        fractions.held + net / terms.width
        if terms.width
        else fractions.held * (1 + offers.max()) + offers
    )
    genes = np.concatenate(
        [
            its[: len(its) // terms.size * terms.size].reshape(-1, terms.size)
            for its in by_segment(rules, near & ~rules.settled, keys)
        ]
    )
    yield note(
        offer=offers[genes].mean(1),
        held=fractions.held[genes].mean(1, np.float64),
        cost=rules.cost[genes].mean(1),
        segment=rules.segment[genes[:, 0]],
        fixed=fixed,
        profit=[profit],
        near=[near.sum()],
        members=[fractions.held.sum(dtype=np.float64)],
    )
