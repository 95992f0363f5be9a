"""The exchange: regions send the links of their genes, and get back what the others give their users.

Each gene has a *label*: OUT, FIRM, WAITING or the number of its lot. The links go out with those
labels before the driver has decided on the lots, and the owners then count those that became firm.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nodecover.regions.layout import LINKS, blocks_of, from_owners, parts_of, places_of
from nodecover.regions.rounds import (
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
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers, Singles, kernel
from nodecover.solver.problem import NO_CAP, Problem, fitness_of, offsets
from nodecover.solver.subproblems import losses_of

OUT, FIRM, WAITING, FIRST_LOT = range(4)  # a waiting gene holds a place, but covers nobody yet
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


Move = Callable[[State], Iterable[Letter]]


def labels_of(fates: dict[int, Integers], region: int, cells: Cells) -> Integers:
    return np.asarray(fates.get(region, _ALL)[cells["labels"]])


def move(seats: Seats, act: Move | None, seed: int = 0) -> Program[tuple[Mail, float]]:
    """One round: recount `seats`, and let every region `act` on them."""
    owners = partial(_answer, seats.fates, seed, act is not None)
    mail = yield Step(seats.mail, owners, act and partial(_act, seats.fates, act), LINKS)
    return mail, mail.total("fitness")


def _act(fates: dict[int, Integers], act: Move, region: Node, inbox: Inbox) -> Iterable[Letter]:
    blocks = blocks_of(region)
    ground = blocks.blank()._replace(holders=from_owners(inbox, "holders", np.int32))
    if not ground.is_binary:
        ground = ground._replace(total=from_owners(inbox, "total", np.float64))
    if blocks.cap != NO_CAP:
        held = from_owners(inbox, "held", np.float64)
        ground = ground._replace(cap=blocks.cap, first=offsets(ground.holders), held=held)
    own = inbox[SELF]
    labels = labels_of(fates, region.number, own)
    return act(
        State(region, replace(blocks, ground=ground), labels, own.get("listed"), own.get("held"))
    )


def publish(state: State, sent: Flags | None = None) -> Iterator[Letter]:
    """Keep the labels and pages. Send the links of the genes that can become firm."""
    node, blocks, labels, listed, held = state
    kept = {"labels": (labels := labels.astype(np.uint16)), "listed": listed, "held": held}
    yield keep(Side.REGION, **{name: cell for name, cell in kept.items() if cell is not None})
    sent = labels != OUT if sent is None else sent
    links = np.repeat(sent, blocks.degrees)
    along: Cells = {"labels": labels}
    if blocks.objective.is_binary:  # the leading bits of a float sort as it does
        losses = losses_of(blocks, sent, listed).astype(np.float32)
        along["weakness"] = ~(losses.view(np.uint32) >> 16).astype(np.uint16)
    for owner, genes, cells in by_owner(node, blocks, links if listed is None else links & listed):
        yield Letter(Side.OWNER, owner, cells | {name: its[genes] for name, its in along.items()})


def by_owner(region: Node, blocks: Blocks, sent: Flags) -> Iterator[tuple[int, Integers, Cells]]:
    """For each owner, the genes of the `sent` links into its users, and those links."""
    links, users = np.flatnonzero(sent), blocks.users[0 : blocks.links]
    owners = np.searchsorted(region.stored[SELF]["borders"], users[links], "right") - 1
    order = np.argsort(owners.astype(np.uint16), kind="stable")
    ends = offsets(np.bincount(owners, minlength=region.setup.regions))
    links, genes = links[order], (np.searchsorted(blocks.starts, links, "right") - 1)[order]
    for owner, part in parts_of(region):
        its = slice(ends[owner], ends[owner + 1])
        cells = {"slots": (users[links[its]] - part.start).astype(np.int32)}
        if blocks.terms is not None:
            cells["terms"] = blocks.terms[0 : blocks.links][links[its]]
        yield owner, genes[its], cells


class Holdings(NamedTuple):
    """An owner's links by user. Of each user's the best come first, and equal ones by lot.

    Where all links count alike, the best is that of the gene that would be missed most.
    """

    first: Integers
    senders: Integers
    terms: Floats


def holdings(owner: Node, inbox: Inbox, fates: dict[int, Integers], seed: int = 0) -> Holdings:
    turns = np.random.default_rng(seed % 2**64).permutation(owner.setup.regions)
    places, parts = dict(places_of(owner)), []
    for region in sorted(places, key=turns.__getitem__):
        cells = inbox[region]
        firm = labels_of(fates, region, cells) == FIRM
        users = places[region][cells["slots"][firm]]
        keys = cells["terms" if "terms" in cells else "weakness"][firm]
        parts.append((users, np.full(len(users), region, np.int32), keys))
    users, senders, keys = map(np.concatenate, zip(*parts, strict=True))
    terms, order = keys, np.arange(len(users))
    if owner.setup.objective.is_binary:
        terms, order = np.zeros(0), np.argsort(keys, kind="stable")
    elif owner.setup.cap != NO_CAP:
        order = np.argsort(-terms, kind="stable")
    order = order[np.sort(users[order].astype(np.int64) << 32 | np.arange(len(users))) & 0xFFFFFFFF]
    first = offsets(np.bincount(users, minlength=owner.stored[SELF]["users"][0]))
    return Holdings(first, senders[order], terms[order] if len(terms) else terms)


def cover_of(blocks: Blocks, links: Holdings, users: Integers, without: int = -1) -> Problem:
    """Where only a user's best link counts, the region that has it does not see the others.

    So two regions never both give up a user because the other one has it.
    """
    cap = 1 if blocks.objective.is_binary else blocks.cap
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
    fates: dict[int, Integers], seed: int, replies: bool, owner: Node, inbox: Inbox
) -> Iterator[Letter]:
    blocks, links = blocks_of(owner), holdings(owner, inbox, fates, seed)
    yield note(fitness=[fitness_of(cover_of(blocks, links, np.arange(len(blocks.worth))))])
    for region, users in places_of(owner) if replies else ():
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
