"""The exchange: regions send the links of their genes, and get back what the others give their users.

Each gene has a *label*: OUT, FIRM, WAITING or the number of its parcel. The links go out with those
labels before the driver has decided on the parcels, and the shards then count those that became firm.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers, Singles, kernel
from nodecover.solver.problem import NO_CAP, Problem, fitness_of, offsets
from nodecover.solver.regions.layout import LINKS, blocks_of, from_shards, parts_of, places_of
from nodecover.solver.regions.rounds import (
    SELF,
    Cells,
    Inbox,
    Letter,
    Mail,
    Node,
    Program,
    Side,
    Step,
    keep,
    note,
)

OUT, FIRM, WAITING, FIRST_LOT = range(4)  # a waiting gene holds a place, but covers nobody yet
SHARED = 0.03  # what a friend is worth to a region while another has it too: both may let it go
_ALL = np.array([OUT, FIRM, WAITING], np.uint16)


@dataclass(frozen=True)
class Seats:
    """A choice: the regions' labels and pages in `mail`, and what has become of each label."""

    mail: Mail
    fates: dict[int, Integers] = field(default_factory=dict)


class Found(NamedTuple):
    seats: Seats
    fitness: float


class State(NamedTuple):
    """Of a region."""

    node: Node
    blocks: Blocks  # on the ground that the other regions give
    labels: Integers
    listed: Flags | None
    held: Singles | None = None  # its genes' fractions in the relaxed problem, as a guide
    spares: Floats | None = None  # per gene: what its page would gain from a free place


Move = Callable[[State], Iterable[Letter]]


def labels_of(fates: dict[int, Integers], region: int, cells: Cells) -> Integers:
    return np.asarray(fates.get(region, _ALL)[cells["labels"]])


def move(seats: Seats, act: Move | None, seed: int = 0) -> Program[tuple[Mail, float]]:
    """One round: recount `seats`, and let every region `act` on them."""
    shards = partial(_answer, seats.fates, seed, act is not None)
    mail = yield Step(seats.mail, shards, act and partial(_act, seats.fates, act), LINKS)
    return mail, mail.total("fitness")


def _act(fates: dict[int, Integers], act: Move, region: Node, inbox: Inbox) -> Iterable[Letter]:
    blocks = blocks_of(region)
    ground = blocks.blank()._replace(holders=from_shards(inbox, "holders", np.int32))
    if not ground.is_binary:
        ground = ground._replace(total=from_shards(inbox, "total", np.float64))
    if blocks.cap != NO_CAP:
        held = from_shards(inbox, "held", np.float64)
        ground = ground._replace(cap=blocks.cap, first=offsets(ground.holders), held=held)
    own = inbox[SELF]
    labels = labels_of(fates, region.number, own)
    if ground.is_binary and blocks.page == NO_CAP:
        shared = (ground.holders > 0) & (blocks.links_into(labels == FIRM) > 0)
        ground.holders[shared] = 0
        blocks = replace(blocks, worth=np.where(shared, SHARED * blocks.worth, blocks.worth))
        ground = ground._replace(worth=blocks.worth)
    return act(
        State(region, replace(blocks, ground=ground), labels, own.get("listed"), own.get("held"))
    )


def publish(state: State, sent: Flags | None = None) -> Iterator[Letter]:
    """Keep the labels and pages. Send the links of the genes that can become firm."""
    node, blocks, labels, listed, held, spares = state
    kept = {"labels": (labels := labels.astype(np.uint16)), "listed": listed, "held": held}
    yield keep(Side.REGION, **{name: cell for name, cell in kept.items() if cell is not None})
    sent = labels != OUT if sent is None else sent
    links = np.repeat(sent, blocks.degrees)
    along: Cells = {"labels": labels}
    if spares is not None:
        along["spares"] = spares.astype(np.float32)
    for shard, genes, cells in by_shard(node, blocks, links if listed is None else links & listed):
        yield Letter(Side.SHARD, shard, cells | {name: its[genes] for name, its in along.items()})


def by_shard(region: Node, blocks: Blocks, sent: Flags) -> Iterator[tuple[int, Integers, Cells]]:
    """For each shard, the genes of the `sent` links into its users, and those links."""
    links, users = np.flatnonzero(sent), blocks.users[0 : blocks.links]
    shards = np.searchsorted(region.stored[SELF]["borders"], users[links], "right") - 1
    order = np.argsort(shards.astype(np.uint16), kind="stable")
    ends = offsets(np.bincount(shards, minlength=region.setup.regions))
    links, genes = links[order], (np.searchsorted(blocks.starts, links, "right") - 1)[order]
    for shard, part in parts_of(region):
        its = slice(ends[shard], ends[shard + 1])
        cells = {"slots": (users[links[its]] - part.start).astype(np.int32)}
        if blocks.terms is not None:
            cells["terms"] = blocks.terms[0 : blocks.links][links[its]]
        yield shard, genes[its], cells


class Holdings(NamedTuple):
    """A shard's links by user. Of each user's the best come first, and equal ones by parcel."""

    first: Integers
    senders: Integers
    terms: Floats


def holdings(
    shard: Node, inbox: Inbox, fates: dict[int, Integers], seed: int = 0, as_bids: bool = False
) -> Holdings:
    """A link's *bid* is its term, less what its page has to spare: what losing it would cost."""
    turns = np.random.default_rng(seed % 2**64).permutation(shard.setup.regions)
    places, parts, worth = dict(places_of(shard)), [], shard.stored[SELF].get("worth")
    for region in sorted(places, key=turns.__getitem__):
        cells = inbox[region]
        firm = labels_of(fates, region, cells) == FIRM
        users = places[region][cells["slots"][firm]]
        terms = cells["terms"][firm] if "terms" in cells else np.ones(len(users))
        if as_bids and "spares" in cells:
            spares = cells["spares"][firm] / (1 if worth is None else worth[users].clip(1e-300))
            terms = (terms - spares).clip(0)
        parts.append((users, np.full(len(users), region, np.int32), terms))
    users, senders, terms = map(np.concatenate, zip(*parts, strict=True))
    order = np.arange(len(users))
    if shard.setup.cap != NO_CAP or as_bids:
        order = np.argsort(-terms, kind="stable")
    order = order[np.sort(users[order].astype(np.int64) << 32 | np.arange(len(users))) & 0xFFFFFFFF]
    first = offsets(np.bincount(users, minlength=shard.stored[SELF]["users"][0]))
    return Holdings(
        first, senders[order], terms[:0] if shard.setup.objective.is_binary else terms[order]
    )


def cover_of(blocks: Blocks, links: Holdings, users: Integers, without: int = -1) -> Problem:
    """Under a cap of one, and on the pages of a binary objective, the best link's region sees no other.

    So two regions never both give up a user because the other one has it.
    """
    cap = 1 if blocks.objective.is_binary and blocks.page != NO_CAP else blocks.cap
    most = (
        np.minimum(links.first[users + 1] - links.first[users], cap).sum()
        if len(links.terms)
        else 0
    )
    holders, total = np.empty(len(users), np.int32), np.empty(len(users))
    held = np.empty(most * (blocks.cap != NO_CAP))
    count = _others(links, users, without, cap, holders, total, held)
    return blocks.blank()._replace(holders=holders, total=total, held=held[:count])


def _answer(
    fates: dict[int, Integers], seed: int, replies: bool, shard: Node, inbox: Inbox
) -> Iterator[Letter]:
    blocks, links = blocks_of(shard), holdings(shard, inbox, fates, seed)
    yield note(fitness=[fitness_of(cover_of(blocks, links, np.arange(len(blocks.worth))))])
    if replies and any("spares" in cells for cells in inbox.values()):
        links = holdings(shard, inbox, fates, seed, as_bids=True)
    for region, users in places_of(shard) if replies else ():
        others = cover_of(blocks, links, users.astype(np.int64), region)
        cells: Cells = {"holders": others.holders > 0}
        if not others.is_binary:  # only a guide to the search, so fewer digits do
            cells = {"holders": others.holders, "total": others.total.astype(np.float32)}
        if blocks.cap != NO_CAP:
            cells["held"] = others.held.astype(np.float32)
        yield Letter(Side.REGION, region, cells)


@kernel
def _others(
    links: Holdings,
    users: Integers,
    region: int,
    cap: int,
    holders: Integers,
    total: Floats,
    held: Floats,
) -> int:
    done = 0
    for at in range(len(users)):
        count, added = 0, 0.0
        for link in range(links.first[users[at]], links.first[users[at] + 1]):
            if count == cap or (cap == 1 and links.senders[link] == region):
                break
            if links.senders[link] != region:
                count += 1
                if len(links.terms):
                    added += links.terms[link]
                if len(held):
                    held[done] = links.terms[link]
                    done += 1
        holders[at], total[at] = count, added
    return done
