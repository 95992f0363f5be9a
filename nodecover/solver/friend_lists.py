"""Friend lists: a gene's best links as things stand, when `--list-size` lets only so many count."""

import math
from typing import NamedTuple

import numpy as np

from nodecover.solver.auction import auction_lists
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import (
    Flags,
    Floats,
    Integers,
    RandomState,
    inlined,
    kernel,
    kth_largest,
    random_state,
    uniform,
)
from nodecover.solver.disk_vector import Vector
from nodecover.solver.problem import NEAR_AHEAD, Problem, apply_links, link_gain, prefetch_cover

SETTLING_PASSES = 8  # how often each member chooses its list again
TIES_ONLY = 1e-250  # noise so small that it only breaks ties


class ListBuilder(NamedTuple):
    """The list size and the working arrays that `fill_list` needs."""

    list_size: int
    inviters: Integers  # ties go to the friends whom few others can list
    scores: Floats  # of one gene's links
    scratch: Floats
    random: RandomState


def list_builder_for(blocks: Blocks) -> ListBuilder:
    if not blocks.has_list_limit:
        return ListBuilder(
            blocks.list_size, np.zeros(0, np.int32), np.zeros(0), np.zeros(0), random_state(0)
        )
    scores, scratch = np.empty((2, blocks.degrees.max()))
    return ListBuilder(blocks.list_size, blocks.inviters, scores, scratch, random_state(0))


def settle_lists(blocks: Blocks, members: Flags, listed: Vector) -> None:
    """Let each member in turn choose its list again, which moves shared friends to lists with space."""
    if blocks.only_best_counts:
        auction_lists(blocks, members, listed)
    cover = blocks.cover(members, listed, movable=True)
    builder = list_builder_for(blocks)
    for _ in range(SETTLING_PASSES):
        for block, genes, links in blocks.sweep(cover, members):
            block_listed = listed[links]
            _choose_again(block, builder, members[genes], block_listed)
            listed[links] = block_listed


def best_lists(
    blocks: Blocks, members: Flags, listed: Vector, outsiders: Flags | None = None
) -> Floats:
    """Give each outsider the list that would add most to the members' lists, and return those gains."""
    builder = list_builder_for(blocks)
    gains = np.zeros(blocks.genes)
    outsiders = ~members if outsiders is None else outsiders
    for block, genes, links in blocks.sweep(blocks.cover(members, listed), outsiders):
        block_listed = listed[links]
        fill_lists(block, builder, outsiders[genes], block_listed, gains[genes])
        listed[links] = block_listed
    return gains


def next_best_gains(blocks: Blocks, members: Flags, listed: Vector) -> Floats:
    """Return for each member what the best friend who is not on its list would add."""
    next_best = np.zeros(blocks.genes)
    for block, genes, links in blocks.sweep(blocks.cover(members, listed), members):
        _best_unlisted(block, members[genes], listed[links], next_best[genes])
    return next_best


@kernel
def _best_unlisted(problem: Problem, members: Flags, listed: Flags, next_best: Floats) -> None:
    for gene in range(len(members)):
        if not members[gene]:
            continue
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            if not listed[link]:
                next_best[gene] = max(next_best[gene], link_gain(problem, link))


@inlined
def fill_list(
    problem: Problem, builder: ListBuilder, gene: int, listed: Flags, noise: float
) -> float:
    """Mark in `listed` the best links of a gene that is not in the cover, and return what they would add.

    Any `noise` breaks ties at random, and moves each link's score by up to that much.
    """
    start = problem.starts[gene]
    degree = problem.starts[gene + 1] - problem.starts[gene]
    floor = -math.inf
    ties = builder.list_size  # the places left for links whose score equals the floor
    if degree > builder.list_size:
        for index in range(degree):
            gain = link_gain(problem, start + index)
            jitter = uniform(builder.random) if noise else 0.0
            tie_break = (1e-13 * abs(gain) + 1e-200) * (1 + jitter)
            score = (
                gain + tie_break / builder.inviters[problem.users[start + index]] + noise * jitter
            )
            builder.scores[index] = builder.scratch[index] = score
        floor = kth_largest(builder.scratch, degree, builder.list_size)
        for index in range(degree):
            ties -= builder.scores[index] > floor
    added = 0.0
    for index in range(degree):
        is_listed = degree <= builder.list_size or builder.scores[index] > floor
        if not is_listed and ties > 0 and builder.scores[index] == floor:
            is_listed = True
            ties -= 1
        listed[start + index] = is_listed
        if is_listed:
            added += link_gain(problem, start + index)
    return added


@kernel
def fill_lists(
    problem: Problem, builder: ListBuilder, genes: Flags, listed: Flags, gains: Floats
) -> None:
    for gene in range(len(genes)):
        if gene + NEAR_AHEAD < len(genes) and genes[gene + NEAR_AHEAD]:
            prefetch_cover(problem, gene + NEAR_AHEAD)
        if genes[gene]:
            gains[gene] = fill_list(problem, builder, gene, listed, 0.0)


@kernel
def refill(
    starts: Integers,
    users: Integers,
    free_places: Integers,
    most: int,
    lists: Integers,
    listed: Flags,
) -> None:
    """Let each gene in turn fill its `free_places` from its links, which come best first.

    Friends who are on the fewest `lists` so far go first, and none gets on more than `most`.
    """
    for gene in range(len(free_places)):
        free = free_places[gene]
        fewest = 0
        while free > 0 and fewest < most:
            next_fewest = most
            for link in range(starts[gene], starts[gene + 1]):
                if not listed[link] and free > 0:
                    if lists[users[link]] == fewest:
                        listed[link] = True
                        free -= 1
                        lists[users[link]] += 1
                    else:
                        next_fewest = min(next_fewest, lists[users[link]])
            fewest = next_fewest


@kernel
def fill_in_order(
    starts: Integers,
    users: Integers,
    free_places: Integers,
    most: int,
    lists: Integers,
    listed: Flags,
) -> None:
    """Fill the places as `refill` does, but strictly in the order of each gene's links."""
    for gene in range(len(free_places)):
        free = free_places[gene]
        for link in range(starts[gene], starts[gene + 1]):
            if free > 0 and lists[users[link]] < most:
                listed[link] = True
                free -= 1
                lists[users[link]] += 1


@kernel
def _choose_again(problem: Problem, builder: ListBuilder, members: Flags, listed: Flags) -> None:
    for gene in range(len(members)):
        if members[gene]:
            apply_links(problem, gene, listed, -1)
            fill_list(problem, builder, gene, listed, TIES_ONLY)
            apply_links(problem, gene, listed, 1)
