"""The budget curve: an order of the members, and what each adds to those before.

The shards count the gains of any order exactly. The first order is each region's own greedy one;
each further one goes by the gains of the last, until it stays the same or the rounds or the time are up.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import in_greedy_order
from nodecover.solver.compiled import Flags, Floats, kernel
from nodecover.solver.problem import NO_CAP, Problem, shift
from nodecover.solver.regions.covers import by_shard
from nodecover.solver.regions.improving import Members
from nodecover.solver.regions.layout import LINKS, blocks_of, places_of, rules_of
from nodecover.solver.regions.rounds import (
    SELF,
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

TURNS = 6


def curve(rounds: Rounds, mail: Mail, members: Members) -> Program[Mail]:
    """Each region then has `members`, and their `gains` in the order of falling `scores`, then key."""
    needs = (*LINKS, "gene")
    mail = yield Step(mail, None, partial(_first_order, members), needs)
    for _ in range(TURNS):
        mail = yield Step(mail, _count, _reorder, needs)
        rounds.listener("gains that changed", moved := mail.total("moved"))
        if not moved or rounds.is_late():
            break
    return mail


def _first_order(members_of: Members, region: Node, inbox: Inbox) -> Iterator[Letter]:
    blocks, members = blocks_of(region), members_of(region, inbox)
    gains = np.zeros(blocks.genes)
    picks = in_greedy_order(blocks, members, rules_of(region).burden)
    gains[picks.genes] = picks.gains
    return _sent(region, blocks, members, _scores(region, gains))


def _scores(region: Node, gains: Floats) -> Floats:
    """Rounded, so that the last digits of a sum move nobody."""
    burden = rules_of(region).burden
    digits, powers = np.frexp(gains if burden is None else gains / burden)
    return np.asarray(np.ldexp(digits.astype(np.float32).astype(np.float64), powers))


def _sent(region: Node, blocks: Blocks, members: Flags, scores: Floats) -> Iterator[Letter]:
    yield keep(Side.REGION, members=members, next=scores[members])
    keys = region.stored[SELF]["gene"]
    for shard, genes, cells in by_shard(region, blocks, np.repeat(members, blocks.degrees)):
        yield Letter(Side.SHARD, shard, cells | {"scores": scores[genes], "genes": keys[genes]})


def _count(shard: Node, inbox: Inbox) -> Iterator[Letter]:
    blocks, places = blocks_of(shard), dict(places_of(shard))
    users = np.concatenate([places[at][cells["slots"]] for at, cells in inbox.items()])
    scores, genes, terms = (
        np.concatenate([cells.get(name, np.zeros(0)) for cells in inbox.values()])
        for name in ("scores", "genes", "terms")
    )
    order, gains = np.lexsort((genes, -scores)), np.empty(len(users))
    counts = np.bincount(users, minlength=len(blocks.worth))
    cover = blocks.blank(None if blocks.cap == NO_CAP else np.minimum(counts, blocks.cap))
    _add_in_order(cover._replace(users=users.astype(np.int32), terms=terms), order, gains)
    ends = np.cumsum([len(cells["slots"]) for cells in inbox.values()])
    for region, its in zip(inbox, np.split(gains, ends), strict=False):
        yield Letter(Side.REGION, region, {"gains": its})


def _reorder(region: Node, inbox: Inbox) -> Iterator[Letter]:
    blocks, own = blocks_of(region), inbox[SELF]
    members, gains = own["members"], np.zeros(blocks.genes)
    for shard, genes, _ in by_shard(region, blocks, np.repeat(members, blocks.degrees)):
        np.add.at(gains, genes, inbox[shard]["gains"])
    scores = _scores(region, gains)
    yield keep(Side.REGION, scores=own["next"], gains=gains[members])
    yield from _sent(region, blocks, members, scores)
    yield note(moved=[np.count_nonzero(scores[members] != own["next"])])


@kernel
def _add_in_order(cover: Problem, order: np.ndarray, gains: Floats) -> None:
    for at in range(len(order)):
        gains[order[at]] = shift(cover, order[at], np.int64(1))  # type: ignore[arg-type]
