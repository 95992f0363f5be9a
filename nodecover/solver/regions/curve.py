"""The budget curve: an order of the members, and what each adds to those before it.

The shards count the gains of any order exactly. The first order is each region's own greedy one. Each
further order sorts by the gains of the last, until nothing changes or the rounds or the time are up.
Only the first round reads the graph; after it, regions and shards keep the members' links.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodecover.solver.choices import in_greedy_order
from nodecover.solver.compiled import Floats, Integers, kernel
from nodecover.solver.problem import NO_CAP, Problem, apply_link
from nodecover.solver.regions.coverage import by_shard
from nodecover.solver.regions.layout import LINKS, blocks_of, from_shards, rules_of, users_by_region
from nodecover.solver.regions.local_search import MembersOf
from nodecover.solver.regions.rounds import (
    SELF,
    Inbox,
    Message,
    Node,
    Program,
    RoundResult,
    Rounds,
    Side,
    Step,
    to_driver,
    to_self,
)
from nodecover.solver.sorting import order_by

MAX_ROUNDS = 2


def curve(rounds: Rounds, result: RoundResult, members: MembersOf) -> Program[RoundResult]:
    """Return a round in which each region has its `members`, their `gains` and their `scores`.

    The gains are those of the order by falling score, and then by key.
    """
    result = yield Step(result, None, partial(_first_order, members), (*LINKS, "gene"))
    for turn in range(1, MAX_ROUNDS + 1):
        has_next_round = turn < MAX_ROUNDS
        steps = partial(_count_gains, has_next_round), partial(_reorder, has_next_round)
        result = yield Step(result, *steps, ("worth", "theirs"))
        moved = result.total("moved")
        rounds.listener("gains that changed", moved)
        if not moved or rounds.is_late():
            break
    return result


def _first_order(members_of: MembersOf, region: Node, inbox: Inbox) -> Iterator[Message]:
    blocks = blocks_of(region)
    members = members_of(region, inbox)
    gains = np.zeros(blocks.genes)
    picks = in_greedy_order(blocks, members, rules_of(region).effective_cost)
    gains[picks.genes] = picks.gains
    scores = _scores(region, gains)
    keys = region.stored[SELF]["gene"]
    owners = []
    for shard, genes, arrays in by_shard(region, blocks, members):
        yield Message(Side.SHARD, shard, arrays | {"scores": scores[genes], "genes": keys[genes]})
        owners.append(genes)
    linked = np.concatenate([np.zeros(0, np.int32), *owners])
    yield to_self(Side.REGION, members=members, next=scores[members], owners=linked)


def _scores(region: Node, gains: Floats) -> Floats:
    """Return each gain per effective cost, rounded to 24 bits so that a sum's last digits move nobody."""
    effective_cost = rules_of(region).effective_cost
    digits, powers = np.frexp(gains if effective_cost is None else gains / effective_cost)
    return np.asarray(np.ldexp(digits.astype(np.float32).astype(np.float64), powers))


def _count_gains(has_next_round: bool, shard: Node, inbox: Inbox) -> Iterator[Message]:
    """Add the shard's links in the order of their genes' scores, and return each link's gain to its region."""

    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([arrays.get(name, np.zeros(0)) for arrays in inbox.values()])

    blocks = blocks_of(shard)
    links = inbox.pop(SELF, None)
    if links is None:
        users = np.concatenate(
            [numbers[inbox[region]["slots"]] for region, numbers in users_by_region(shard)]
        )
        links = {
            "users": users.astype(np.int32),
            "genes": joined("genes"),
            "terms": joined("terms"),
        }
    if has_next_round:
        yield to_self(Side.SHARD, **links)
    users = links["users"]
    terms = links["terms"]
    order = order_by(-joined("scores"), links["genes"])
    gains = np.empty(len(users))
    counts = np.bincount(users, minlength=len(blocks.worth))
    cover = blocks.empty_cover(None if blocks.cap == NO_CAP else np.minimum(counts, blocks.cap))
    _add_in_order(cover._replace(users=users, terms=terms), order, gains)
    ends = np.cumsum([len(arrays["scores"]) for arrays in inbox.values()])
    for region, part in zip(inbox, np.split(gains, ends), strict=False):
        yield Message(Side.REGION, region, {"gains": part})


def _reorder(has_next_round: bool, region: Node, inbox: Inbox) -> Iterator[Message]:
    """Add up each member's gains, and send the shards the scores of the next order."""
    own = inbox.pop(SELF)
    members = own["members"]
    owners = own["owners"]
    gains = np.bincount(owners, from_shards(inbox, "gains", np.float64), len(members)).astype(float)
    scores = _scores(region, gains)
    yield to_self(Side.REGION, members=members, scores=own["next"], gains=gains[members])
    yield to_driver(moved=[np.count_nonzero(scores[members] != own["next"])])
    if has_next_round:
        yield to_self(Side.REGION, next=scores[members], owners=owners)
        ends = np.cumsum([len(arrays["gains"]) for arrays in inbox.values()], dtype=np.int64)
        for shard, part in zip(inbox, np.split(scores[owners], ends), strict=False):
            yield Message(Side.SHARD, shard, {"scores": part})


@kernel
def _add_in_order(cover: Problem, order: Integers, gains: Floats) -> None:
    for index in range(len(order)):
        gains[order[index]] = apply_link(cover, order[index], np.int64(1))  # type: ignore[arg-type]
