"""The coverage exchange: regions send their genes' links, and learn how other regions cover their users.

Each gene has a *label*: OUT, COMMITTED, TENTATIVE or the number of its bucket. A region sends its links
with those labels before the driver has decided on the buckets. The driver's *decisions* map each label
to OUT, COMMITTED or TENTATIVE, and the shards then count the links of the committed genes. A tentative
gene only *claims* its friends: a region sees the claims that rank ahead of its own.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers, Singles, kernel
from nodecover.solver.problem import NO_CAP, Problem, fitness_of, offsets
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
    Program,
    RoundResult,
    Side,
    Step,
    to_driver,
    to_self,
)
from nodecover.solver.sorting import order_by

OUT, COMMITTED, TENTATIVE, FIRST_BUCKET = range(4)  # a decision above TENTATIVE is a lower rank
# A friend whom two regions cover keeps this share of its worth in both, or both might drop it.
SHARED_WORTH = 0.03
# A list's next best gain shrinks by this factor at each border, so short chains of moves come first.
BID_DECAY = 0.7
_UNCHANGED = np.array([OUT, COMMITTED, TENTATIVE], np.uint16)

Decisions = dict[int, Integers]  # for each region, what becomes of each of its labels


@dataclass(frozen=True)
class Selection:
    """A choice of genes: the round in which the regions labelled them, and the decision on each label."""

    result: RoundResult
    decisions: Decisions = field(default_factory=dict)


class ScoredSelection(NamedTuple):
    selection: Selection
    fitness: float


class RegionState(NamedTuple):
    """What a region knows while it acts."""

    node: Node
    blocks: Blocks  # with the other regions' coverage as its external cover
    labels: Integers
    listed: Flags | None
    guide: Singles | None = None  # its genes' fractions in the relaxed problem, as a guide
    next_best: Floats | None = None  # per gene: what its list would gain from one more place


RegionAction = Callable[[RegionState], Iterable[Message]]


def labels_of(decisions: Decisions, region: int, arrays: Arrays) -> Integers:
    """Return the labels of a region's genes after the driver's decisions."""
    return np.asarray(decisions.get(region, _UNCHANGED).clip(max=TENTATIVE)[arrays["labels"]])


def recount(
    selection: Selection, action: RegionAction | None, seed: int = 0
) -> Program[tuple[RoundResult, float]]:
    """Count the selection's fitness in one round, in which every region then runs `action`."""
    shards = partial(_count_and_reply, selection.decisions, seed, action is not None)
    regions = None if action is None else partial(_run_action, selection.decisions, action)
    result = yield Step(selection.result, shards, regions, LINKS)
    return result, result.total("fitness")


def _run_action(
    decisions: Decisions, action: RegionAction, region: Node, inbox: Inbox
) -> Iterable[Message]:
    """Build the region's state from the shards' replies, and run `action` on it."""
    blocks = blocks_of(region)
    external = blocks.empty_cover()._replace(
        cover_count=from_shards(inbox, "cover_count", np.int32)
    )
    if not external.is_binary:
        external = external._replace(total=from_shards(inbox, "total", np.float64))
    if blocks.cap != NO_CAP:
        top_terms = from_shards(inbox, "top_terms", np.float64)
        external = external._replace(
            cap=blocks.cap, first=offsets(external.cover_count), top_terms=top_terms
        )
    own = inbox[SELF]
    labels = labels_of(decisions, region.number, own)
    if external.is_binary and blocks.list_size == NO_CAP:
        shared = (external.cover_count > 0) & (blocks.links_into(labels == COMMITTED) > 0)
        external.cover_count[shared] = 0
        blocks = replace(blocks, worth=np.where(shared, SHARED_WORTH * blocks.worth, blocks.worth))
    elif external.is_binary and any("total" in arrays for arrays in inbox.values()):
        bids = (
            reply.get("total", reply["cover_count"])
            for shard, reply in inbox.items()
            if shard != SELF
        )
        margin = 1 - np.concatenate([*bids], dtype=np.float64)  # what outbidding the others gains
        external.cover_count[margin > 0] = 0
        blocks = replace(blocks, worth=margin * blocks.worth)
    blocks = replace(blocks, external_cover=external._replace(worth=blocks.worth))
    return action(RegionState(region, blocks, labels, own.get("listed"), own.get("guide")))


def publish(state: RegionState, sent: Flags | None = None) -> Iterator[Message]:
    """Save the labels and lists, and send the shards the links of the `sent` genes.

    By default those are the genes that can still be committed.
    """
    labels = state.labels.astype(np.uint16)
    own = {"labels": labels, "listed": state.listed, "guide": state.guide}
    yield to_self(Side.REGION, **{name: array for name, array in own.items() if array is not None})
    per_gene: Arrays = {"labels": labels}
    if state.next_best is not None:
        per_gene["next_best"] = state.next_best.astype(np.float32)
    if sent is None:
        sent = labels != OUT
    for shard, genes, arrays in by_shard(state.node, state.blocks, sent, state.listed):
        per_link = {name: array[genes] for name, array in per_gene.items()}
        yield Message(Side.SHARD, shard, arrays | per_link)


def by_shard(
    region: Node, blocks: Blocks, sent: Flags, listed: Flags | None = None
) -> Iterator[tuple[int, Integers, Arrays]]:
    """Split the `listed` links of the `sent` genes by shard.

    Yield the shard, each link's gene, and the arrays to send: `slots` numbers each link's user among
    the region's users in that shard, and `terms` has its term.
    """
    genes = np.flatnonzero(sent).astype(np.int32)
    shard_starts = region.stored[SELF]["borders"]
    users = blocks.gather(blocks.users, sent)
    genes = np.repeat(genes, blocks.degrees[genes])
    shard_of = np.repeat(np.arange(len(shard_starts) - 1, dtype=np.uint16), np.diff(shard_starts))
    shards = shard_of[users]
    if listed is not None:
        shards[~blocks.gather(listed, sent)] = len(shard_starts)  # sorts after all shards
    order = np.argsort(shards, kind="stable")
    ends = offsets(np.bincount(shards, minlength=len(shard_starts)))
    terms = None if blocks.terms is None else blocks.gather(blocks.terms, sent)
    for shard, part in users_by_shard(region):
        links = order[ends[shard] : ends[shard + 1]]
        arrays = {
            "slots": (users[links] - part.start).astype(np.min_scalar_type(part.stop - part.start))
        }
        yield shard, genes[links], arrays if terms is None else arrays | {"terms": terms[links]}


class ShardLinks(NamedTuple):
    """A shard's links, grouped by user. Each user's best links come first, and its claims last."""

    first: Integers
    senders: Integers
    terms: Floats
    is_claim: Flags


def shard_links(
    shard: Node,
    inbox: Inbox,
    decisions: Decisions,
    seed: int = 0,
    kind: Literal["committed", "bids", "claims"] = "committed",
) -> ShardLinks:
    """Collect the links of the committed genes, and for `claims` also those of the tentative ones.

    For `bids`, each term is replaced by what losing the link would cost: the term, less the next
    best gain of its list. Ties between regions are broken in an order that `seed` draws.
    """
    setup = shard.setup
    worth = shard.stored[SELF].get("worth")
    tie_breaks = np.random.default_rng(seed % 2**64).permutation(setup.regions)
    region_users = dict(users_by_region(shard))
    parts = []
    for region in sorted(region_users, key=tie_breaks.__getitem__):
        arrays = inbox[region]
        decided = decisions.get(region, _UNCHANGED)[arrays["labels"]]
        links = np.flatnonzero(decided != OUT if kind == "claims" else decided == COMMITTED)
        users = region_users[region][arrays["slots"][links]]
        terms = np.zeros(0)  # a binary objective has none, and needs them only to bid
        if "terms" in arrays:
            terms = arrays["terms"][links]
        elif kind == "bids":
            terms = np.ones(len(links))
        if kind == "bids" and "next_best" in arrays:
            next_best = arrays["next_best"][links]
            if worth is not None:
                next_best = next_best / worth[users].clip(1e-300)
            terms = (terms - (BID_DECAY if setup.objective.is_binary else 1) * next_best).clip(0)
        parts.append((users, np.full(len(links), region, np.int32), terms, decided[links]))
    users, senders, terms, decided = map(np.concatenate, zip(*parts, strict=True))
    order = order_by(users, -terms if setup.cap != NO_CAP or kind == "bids" else decided)
    first = offsets(np.bincount(users, minlength=shard.stored[SELF]["users"][0]))
    return ShardLinks(
        first, senders[order], terms[order[: len(terms)]], decided[order] != COMMITTED
    )


def cover_of(blocks: Blocks, links: ShardLinks, users: Integers, without: int = -1) -> Problem:
    """Return how all regions except `without` cover these users.

    Where only a user's best link counts, the region that has that link sees the user as uncovered. So
    two regions never both give up a user because the other one has it.
    """
    cap = 1 if blocks.objective.is_binary and blocks.list_size != NO_CAP else blocks.cap
    counts = links.first[users + 1] - links.first[users] if blocks.cap != NO_CAP else users[:0]
    cover_count = np.empty(len(users), np.int32)
    total = np.empty(len(users))
    top_terms = np.empty(np.minimum(counts, cap).sum())
    count = _cover_by_others(links, users, without, cap, cover_count, total, top_terms)
    return blocks.empty_cover()._replace(
        cover_count=cover_count, total=total, top_terms=top_terms[:count]
    )


def _count_and_reply(
    decisions: Decisions, seed: int, replies: bool, shard: Node, inbox: Inbox
) -> Iterator[Message]:
    """Report the shard's part of the fitness. If `replies`, send each region the others' coverage."""
    blocks = blocks_of(shard)
    links = shard_links(shard, inbox, decisions, seed)
    yield to_driver(fitness=[fitness_of(cover_of(blocks, links, np.arange(len(blocks.worth))))])
    if not replies:
        return
    has_bids = any("next_best" in arrays for arrays in inbox.values())
    if has_bids:
        links = shard_links(shard, inbox, decisions, seed, "bids")
    elif blocks.cap == NO_CAP and any(decided.max() >= TENTATIVE for decided in decisions.values()):
        links = shard_links(shard, inbox, decisions, seed, "claims")
    for region, users in users_by_region(shard):
        others = cover_of(blocks, links, users.astype(np.int64, copy=False), region)
        arrays: Arrays = {
            "cover_count": others.cover_count > 0 if others.is_binary else others.cover_count
        }
        if has_bids or not others.is_binary:  # this only steers the search, so 32 bits do
            arrays["total"] = others.total.astype(np.float32)
        if blocks.cap != NO_CAP:
            arrays["top_terms"] = others.top_terms.astype(np.float32)
        yield Message(Side.REGION, region, arrays)


@kernel
def _cover_by_others(
    links: ShardLinks,
    users: Integers,
    region: int,
    cap: int,
    cover_count: Integers,
    total: Floats,
    top_terms: Floats,
) -> int:
    """Fill the cover's arrays for `cover_of`, and return how many of `top_terms` are used."""
    done = 0
    for index in range(len(users)):
        count = 0
        added = 0.0
        for link in range(links.first[users[index]], links.first[users[index] + 1]):
            if count == cap or (
                links.senders[link] == region and (cap == 1 or links.is_claim[link])
            ):
                break
            if links.senders[link] != region:
                count += 1
                if len(links.terms):
                    added += links.terms[link]
                if len(top_terms):
                    top_terms[done] = links.terms[link]
                    done += 1
        cover_count[index] = count
        total[index] = added
    return done
