"""The messages of one primal-dual step: shards send multipliers, and regions return their coverage.

Levels and coverage travel as 16-bit floats. The rounded levels are taken as the prices, so the bound
stays exact.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodecover.solver import link_prices
from nodecover.solver.compiled import Flags, Floats, Singles
from nodecover.solver.fractions import Fractions
from nodecover.solver.pricing import DualStep, first_levels, step_sizes, summed_terms
from nodecover.solver.problem import NO_CAP, offsets
from nodecover.solver.regions.coverage import Decisions, by_shard, cover_of, shard_links
from nodecover.solver.regions.layout import (
    LINKS,
    blocks_of,
    from_shards,
    users_by_region,
    users_by_shard,
)
from nodecover.solver.regions.rounds import (
    SELF,
    Arrays,
    Inbox,
    Message,
    Node,
    Side,
    to_driver,
    to_self,
)
from nodecover.solver.sorting import order_by

_MAX_FLOAT16 = float(np.finfo(np.float16).max)


class RegionOffers(NamedTuple):
    offers: Floats  # per gene of the region
    send_coverage: Callable[[Singles], Iterator[Message]]  # takes the genes' fractions


def constant_levels(level: float, shard: Node, _inbox: Inbox) -> Iterator[Message]:
    """Give all of a shard's users the same level."""
    dual = DualStep(blocks_of(shard))
    dual.state.levels[:] = level
    return _send_levels(shard, dual, {}, replies=level < 1)


def initial_levels(decisions: Decisions, shard: Node, inbox: Inbox) -> Iterator[Message]:
    """Start the levels from how the selection covers each user."""
    blocks = blocks_of(shard)
    dual = DualStep(blocks)
    links = shard_links(shard, inbox, decisions)
    cover = cover_of(blocks, links, np.arange(len(blocks.worth)))
    cover_count = np.diff(links.first).astype(np.int32)
    dual.state.levels[:] = first_levels(cover._replace(cover_count=cover_count, cap=blocks.cap))
    return _send_levels(shard, dual, {})


def _send_levels(
    shard: Node, dual: DualStep, other_state: Arrays, replies: bool = True
) -> Iterator[Message]:
    """Round and save the levels, report the users' bases, and send each region its users' levels."""
    state = dual.state
    rounded = {
        name: getattr(state, name).astype(np.float16) for name in ("levels", "cap_multipliers")
    }
    state.levels[:], state.cap_multipliers[:] = rounded.values()
    yield to_self(Side.SHARD, **rounded, **other_state)
    yield to_driver(bases=[dual.compute_offers(np.zeros(0, np.bool_))])
    if not replies:
        return
    for region, users in users_by_region(shard):
        arrays = {name: array[users] for name, array in rounded.items() if len(array)}
        yield Message(Side.REGION, region, arrays)


class ByUser:
    """The steps of `solver.pricing`, with a level for each user."""

    needs = (*LINKS, "inviters")

    def first_messages(self, region: Node) -> Iterator[Message]:
        """Yield what a region sends the shards before the first step."""
        sums = summed_terms(blocks_of(region))
        if len(sums):
            for shard, users in users_by_shard(region):
                yield Message(Side.SHARD, shard, {"sums": sums[users]})

    def near(self, fractions: Fractions, offers: Floats) -> Flags:
        return fractions.near(offers)

    def step(self, number: int, shard: Node, inbox: Inbox) -> Iterator[Message]:
        """Move a shard's levels by the regions' coverage. Step 0 only collects each user's mean term."""
        blocks = blocks_of(shard)
        own = inbox[SELF]
        setup = shard.setup
        dual = DualStep(blocks)
        dual.state.levels[:] = own["levels"]
        dual.state.cap_multipliers[:] = own["cap_multipliers"]
        has_terms = blocks.terms is not None
        sizes = own.get("sizes", np.zeros(len(blocks.worth) if has_terms else 0, np.float32))
        if number > 0:
            # Viewed as complex numbers, both columns are added with one index.
            pairs = dual.state.coverage.view(np.complex64)[:, 0]
            for region, users in users_by_region(shard):
                coverage = inbox[region]["coverage"].astype(np.float32).view(np.complex64)
                pairs[users[inbox[region]["moved"]]] += coverage
            dual.step(
                sizes, step_sizes(setup.objective, setup.cap, setup.list_size != NO_CAP, number - 1)
            )
        elif has_terms:
            for region, users in users_by_region(shard):
                sizes[users] += inbox[region]["sums"] / shard.stored[SELF]["inviters"][users]
        return _send_levels(shard, dual, {"sizes": sizes})

    def offers_for(self, region: Node, inbox: Inbox) -> RegionOffers:
        """Return what the shards' multipliers offer each gene of the region."""
        blocks = blocks_of(region)
        dual = DualStep(blocks)
        state = dual.state
        state.levels[:] = from_shards(inbox, "levels", np.float32)
        if len(state.cap_multipliers):
            state.cap_multipliers[:] = from_shards(inbox, "cap_multipliers", np.float32)
        dual.compute_offers(blocks.all_genes())

        def send_coverage(fractions: Singles) -> Iterator[Message]:
            dual.add_coverage(fractions)
            pairs = state.coverage.view(np.int64)[:, 0]  # both columns as one number
            moved = pairs != 0
            places = np.flatnonzero(moved)
            coverage = pairs[places].view(np.float32).clip(-_MAX_FLOAT16, _MAX_FLOAT16)
            coverage = coverage.astype(np.float16)
            for shard, part in users_by_shard(region):
                low, high = 2 * np.searchsorted(places, (part.start, part.stop))
                arrays = {"moved": moved[part], "coverage": coverage[low:high]}
                yield Message(Side.SHARD, shard, arrays)

        return RegionOffers(dual.offers, send_coverage)


@dataclass(frozen=True)
class ByLink(ByUser):
    """The steps of `solver.link_prices`, with a price for each link, kept by its user's shard.

    A shard takes several steps between two exchanges.
    """

    passes: int
    needs = (*LINKS, "gene")

    def first_messages(self, region: Node) -> Iterator[Message]:
        blocks = blocks_of(region)
        keys = region.stored[SELF]["gene"]
        for shard, genes, arrays in by_shard(region, blocks, blocks.all_genes()):
            yield Message(Side.SHARD, shard, arrays | {"genes": keys[genes]})

    def near(self, fractions: Fractions, offers: Floats) -> Flags:
        return np.ones(len(offers), np.bool_)

    def step(self, number: int, shard: Node, inbox: Inbox) -> Iterator[Message]:
        own = inbox.pop(SELF) if number else self._first_prices(shard, inbox)
        links = link_prices.UserLinks(*(own[name] for name in link_prices.UserLinks._fields))
        scratch = link_prices.scratch_for(shard.setup.cap, np.diff(links.starts).max())
        offers = np.zeros(len(links.genes))
        if number == 0:
            profits = link_prices.price_step(links, links.demand, 0.0, offers, 0.0, scratch)
        else:
            fractions = np.concatenate([arrays["fractions"] for arrays in inbox.values()])
            steps = 2 * link_prices.steps_for(shard.setup.links) // self.passes
            for step in range(steps):
                offers[:] = 0
                progress = (number + step / steps) / self.passes
                step_size = link_prices.step_size_at(progress) / math.sqrt(steps)
                profits = link_prices.price_step(links, fractions, step_size, offers, 0.0, scratch)
        yield to_self(Side.SHARD, **own)
        yield to_driver(bases=[profits])
        by_region = np.split(offers.astype(np.float32), own["ends"])
        for region, prices in zip(inbox, by_region, strict=False):
            yield Message(Side.REGION, region, {"prices": prices})

    def _first_prices(self, shard: Node, inbox: Inbox) -> Arrays:
        """Return the arrays of `UserLinks`, priced by the levels.

        A link's entry in `genes` is its own position in the regions' messages, so that a step's
        `offers` are the links' prices in the order in which the regions sent the links.
        """
        levels = inbox.pop(SELF)["levels"]
        region_users = dict(users_by_region(shard))
        worth = blocks_of(shard).worth
        users = np.concatenate(
            [region_users[region][arrays["slots"]] for region, arrays in inbox.items()]
        )
        order = order_by(users)
        users = users[order]
        terms = np.concatenate([arrays["terms"] for arrays in inbox.values()])[order]
        keys = np.concatenate([arrays["genes"] for arrays in inbox.values()])[order]
        return {
            "starts": offsets(np.bincount(users)),
            "genes": order.astype(np.int32),
            "values": worth[users] * terms,
            "prices": (worth[users] * (terms - levels[users])).clip(0, 1e30).astype(np.float32),
            "demand": np.zeros(len(users), np.float32),
            "keys": keys,
            "ends": np.cumsum([len(arrays["slots"]) for arrays in inbox.values()]),
        }

    def offers_for(self, region: Node, inbox: Inbox) -> RegionOffers:
        if "labels" in inbox[SELF]:  # the first pass goes by levels
            return super().offers_for(region, inbox)
        blocks = blocks_of(region)
        sent = {shard: genes for shard, genes, _ in by_shard(region, blocks, blocks.all_genes())}
        owners = np.concatenate([np.zeros(0, np.int32), *sent.values()])
        offers = np.bincount(owners, from_shards(inbox, "prices", np.float64), blocks.genes)

        def send_coverage(fractions: Singles) -> Iterator[Message]:
            return (
                Message(Side.SHARD, shard, {"fractions": fractions[genes]})
                for shard, genes in sent.items()
            )

        return RegionOffers(offers.astype(np.float64), send_coverage)
