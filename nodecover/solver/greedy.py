"""Lazy greedy (Minoux): take the gene that adds most, re-counting only the top of a heap.

It works in batches. A batch has the genes with the best known gains, as many as the task can hold, and
ends where a gene that was left out might be better. So the picks are the same for any `max_links`. Ties
go to the lowest gene.

For `reach` and `returns` gains only fall, so this is plain greedy, and within 1 - 1/e of the optimum
under a budget alone. For `mean` gains can rise and it is a heuristic.

Past the deadline, the remaining places go by the gains last known, with no re-counting. Putting given
members in order is never hurried.
"""

from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers, inlined, kernel
from nodecover.solver.constraints import Completion, Constraints, admit, can_admit
from nodecover.solver.disk_vector import Vector
from nodecover.solver.friend_lists import ListBuilder, fill_list, list_builder_for
from nodecover.solver.problem import (
    NEAR_AHEAD,
    Problem,
    apply_links,
    link_gain,
    prefetch_cover,
    prefetch_users,
)

BAND = 0.8  # a batch takes the genes within this share of the best, so its heap stays in the cache
REVISITS = 4  # what copying a link into a batch costs, in link visits


class Picks(NamedTuple):
    genes: Integers  # in the order picked, without the required ones
    gains: Floats
    listed: Vector | None  # under a list size: the links on the required and picked genes' lists


class Batch(NamedTuple):
    genes: Integers  # by their number in the whole graph
    effective_cost: Floats  # what a gain is divided by, or empty
    builder: ListBuilder
    listed: Flags  # empty without a list size
    may_stop: bool  # whether a choice can do without the genes that add nothing
    is_hurried: bool = False


def greedy(
    blocks: Blocks,
    rules: Constraints,
    among: Flags | None = None,
    effective_cost: Floats | None = None,
) -> Picks:
    """Pick genes from `among`, by gain or by gain per effective cost, for as long as the rules allow."""
    completion = rules.completion()
    builder = list_builder_for(blocks)
    listed = blocks.per_link(np.bool_) if blocks.has_list_limit else None
    cover = blocks.cover(np.zeros(blocks.genes, np.bool_))
    if blocks.objective.is_binary and listed is None:
        cover = cover._replace(worth=cover.worth * (cover.cover_count == 0))  # see `_gain`

    def batch_of(genes: Integers, links: int) -> Batch:
        batch_listed = np.zeros(0 if listed is None else links, np.bool_)
        costs = np.zeros(0) if effective_cost is None else effective_cost[genes]
        return Batch(genes, costs, builder, batch_listed, rules.limits.fewest < rules.limits.most)

    for block, genes, links in blocks.sweep(cover, rules.required):
        batch = batch_of(np.arange(genes.start, genes.stop), len(block.users))
        _take_all(block, batch, rules.required[genes])
        if listed is not None:
            listed[links] = batch.listed
    known_keys = np.empty(blocks.genes)
    for block, genes, _ in blocks.sweep(cover):
        batch = batch_of(np.arange(genes.start, genes.stop), len(block.users))
        _rate_all(block, batch, known_keys[genes])
    known_keys[rules.required if among is None else rules.required | ~among] = -np.inf

    picks = [np.zeros(0, np.int64)]
    gains = [np.zeros(0)]
    visits = blocks.links
    while completion.places[0] > 0:
        best = known_keys.max()
        if not best > -np.inf:  # no gene is left
            break
        is_hurried = among is None and blocks.deadline.should_stop(visits)
        band = _band(blocks, known_keys, best)
        band_genes = np.flatnonzero(band)
        keys = known_keys[band_genes]
        problem = blocks.part(band, cover)
        known_keys[band_genes] = -np.inf
        rival = int(known_keys.argmax())
        batch = batch_of(band_genes, len(problem.users))._replace(is_hurried=is_hurried)
        visits = REVISITS * len(problem.users)
        if blocks.objective.is_submodular and not is_hurried:
            _rate_all(problem, batch, keys)  # quick in the order of memory, and many drop out
        heap = np.flatnonzero(keys >= known_keys[rival])
        heap = heap[np.argsort(-keys[heap], kind="stable")]  # a sorted array is a heap
        order = np.empty(len(heap), np.int64)
        added = np.empty(len(heap))
        count = _pick(
            problem,
            batch,
            completion,
            heap,
            keys[heap],
            keys,
            rival,
            known_keys[rival],
            order,
            added,
        )
        known_keys[band_genes] = keys
        picks.append(band_genes[order[:count]])
        gains.append(added[:count].copy())
        if listed is not None:
            blocks.scatter(listed, band, batch.listed)
        if rules.limits.rules:
            _drop_refused(completion, batch.may_stop, known_keys)
    return Picks(np.concatenate(picks), np.concatenate(gains), listed)


def _band(blocks: Blocks, known_keys: Floats, best: float) -> Flags:
    """Return the genes of the next batch: those near the best key, as far as their links fit in memory."""
    band = known_keys >= best - (1 - BAND) * abs(best)
    if (
        blocks.links > blocks.max_links
        and blocks.degrees.sum(where=band, dtype=np.int64) > blocks.max_links
    ):
        genes = _top_of_band(known_keys, band, blocks.max_links // 4 + 1)
        genes = genes[np.argsort(-known_keys[genes], kind="stable")]
        fitting = np.searchsorted(np.cumsum(blocks.degrees[genes]), blocks.max_links, "right")
        band[:] = False
        band[genes[: max(1, fitting)]] = True
    return band


def _top_of_band(known_keys: Floats, band: Flags, count: int) -> Integers:
    """Return the best `count` genes of the band without sorting it, as it can hold nearly all genes."""
    keys = known_keys[band]
    cut = max(0, len(keys) - count)
    keys.partition(cut)
    least = keys[cut]
    del keys
    ahead = np.flatnonzero(known_keys > least)
    return np.append(ahead, np.flatnonzero(known_keys == least)[: count - len(ahead)])


@inlined
def _gain(problem: Problem, batch: Batch, gene: int) -> float:
    if len(batch.listed):
        return fill_list(problem, batch.builder, gene, batch.listed, 0.0)
    added = 0.0
    if problem.is_binary:  # a covered user is worth nothing, so a link reads one array
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            added += problem.worth[problem.users[link]]
    else:
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            added += link_gain(problem, link)
    return added


@inlined
def _prefetch_gain(problem: Problem, batch: Batch, gene: int) -> None:
    if problem.is_binary and len(batch.listed) == 0:
        prefetch_users(problem, gene, (problem.worth,))
    else:
        prefetch_cover(problem, gene)


@inlined
def _take(problem: Problem, batch: Batch, gene: int) -> None:
    """Add the gene to the cover. Call `_gain` first, which chooses the gene's list."""
    if problem.is_binary and len(batch.listed) == 0:
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            problem.worth[problem.users[link]] = 0.0
    else:
        apply_links(problem, gene, batch.listed, 1)


@inlined
def _key(batch: Batch, gene: int, gain: float) -> float:
    """Return the gain per effective cost, rounded so that the last digits of a sum break no tie.

    Veltkamp's split with the factor 2**13 + 1 drops the last 13 of a double's 53 bits. So 0.1 + 0.2 and
    0.3 get the same key.
    """
    if len(batch.effective_cost):
        gain /= batch.effective_cost[gene]
    return gain * 8193.0 - (gain * 8193.0 - gain)


@kernel
def _take_all(problem: Problem, batch: Batch, genes: Flags) -> None:
    for gene in range(len(genes)):
        if genes[gene]:
            _gain(problem, batch, gene)
            _take(problem, batch, gene)


@kernel
def _rate_all(problem: Problem, batch: Batch, keys: Floats) -> None:
    for gene in range(len(keys)):
        _prefetch_gain(problem, batch, gene + NEAR_AHEAD)
        keys[gene] = _key(batch, gene, _gain(problem, batch, gene))


@kernel
def _drop_refused(completion: Completion, may_stop: bool, known_keys: Floats) -> None:
    """Rule out the genes that the limits no longer admit, and those that add nothing and are not needed."""
    for gene in range(len(known_keys)):
        idle = may_stop and known_keys[gene] <= 0 and not completion.reserved[gene]
        if known_keys[gene] > -np.inf and (idle or not can_admit(completion, gene)[0]):
            known_keys[gene] = -np.inf


@kernel
def _pick(
    problem: Problem,
    batch: Batch,
    completion: Completion,
    heap: Integers,
    heap_keys: Floats,
    keys: Floats,
    rival: int,
    rival_key: float,
    picks: Integers,
    added: Floats,
) -> int:
    """Pick until `rival`, the best gene outside the batch, ranks first. Return the number of picks."""
    size = len(heap)
    picked = 0
    while (
        size
        and completion.places[0]
        and _ranks_before(heap_keys[0], batch.genes[heap[0]], rival_key, rival)
    ):
        gene = heap[0]
        number = batch.genes[heap[0]]
        _prefetch_gain(problem, batch, gene)
        gain = _gain(problem, batch, gene)
        if not batch.is_hurried:
            keys[gene] = _key(batch, gene, gain)
            _sift_down(heap, heap_keys, size, gene, keys[gene])
        if heap[0] == gene and _ranks_before(keys[gene], number, rival_key, rival):
            wanted = gain > 0 or not batch.may_stop or completion.reserved[number]
            if wanted and admit(completion, number):
                _take(problem, batch, gene)
                picks[picked] = gene
                added[picked] = gain
                picked += 1
            keys[gene] = -np.inf
            size -= 1
            _sift_down(heap, heap_keys, size, heap[size], heap_keys[size])
    return picked


@inlined
def _sift_down(heap: Integers, keys: Floats, size: int, gene: int, key: float) -> None:
    """Replace the top of the heap with `gene`, and restore the heap's order."""
    parent = 0
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size:
            # Adding the boolean avoids a branch that the processor cannot predict.
            child += _ranks_before(keys[child + 1], heap[child + 1], keys[child], heap[child])
        if not _ranks_before(keys[child], heap[child], key, gene):
            break
        heap[parent] = heap[child]
        keys[parent] = keys[child]
        parent = child
    heap[parent] = gene
    keys[parent] = key


@inlined
def _ranks_before(one_key: float, one: int, other_key: float, other: int) -> bool:
    return (one_key > other_key) | ((one_key == other_key) & (one < other))
