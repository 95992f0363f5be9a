"""The state that says what a swap would change, kept up to date as genes come and go."""

from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import Flags, Floats, Integers, inlined, kernel, prefetch
from nodecover.solver.problem import (
    CACHED_USERS,
    NO_TERM,
    Problem,
    apply_link,
    link_gain,
    prefetch_cover,
    prefetch_users,
    value_after,
)

MAX_SHARERS = 12  # a user with more members than this is left out of the estimates of a move
UNCOVERED = -1
SHARED = -2


class Swaps(NamedTuple):
    is_member: Flags
    members: Integers  # the first `size[0]` entries are in use
    size: Integers
    position_of: Integers
    loss: Floats  # per member: what dropping it costs
    loss_reduction: Floats  # per member: how much less that is once the outsider is in
    touched: Integers  # the members that have a loss reduction, once per friend
    touched_worth: Floats
    member_count: Integers  # per user: how many members it has
    # For a binary objective, per user:
    member_xor: Integers  # the XOR of its members
    sole: Integers  # the member that alone covers it, UNCOVERED or SHARED
    # For the others:
    first: Integers  # per user: where its members' links start in `slots`
    slots: Integers
    slot_of: Integers  # per link
    owner: Integers  # per link


def swaps_of(problem: Problem, members: Flags) -> Swaps:
    """Add `members` to the cover of `problem`, and return the state for swaps from there."""
    genes = problem.genes
    max_degree = int(np.diff(problem.starts).max())
    binary = problem.is_binary
    users = len(problem.worth)
    binary_users = users if binary else 0
    links = 0 if binary else len(problem.users)
    swaps = Swaps(
        is_member=np.zeros(genes, np.bool_),
        members=np.zeros(genes, np.int32),
        size=np.zeros(1, np.int64),
        position_of=np.zeros(genes, np.int32),
        loss=np.zeros(genes),
        loss_reduction=np.zeros(genes),
        touched=np.zeros(MAX_SHARERS * max_degree + 8, np.int32),
        touched_worth=np.zeros(max_degree + 1),
        member_count=np.zeros(users, np.int32),
        member_xor=np.zeros(binary_users, np.int32),
        sole=np.where(problem.cover_count[:binary_users], np.int32(SHARED), np.int32(UNCOVERED)),
        first=np.zeros(0, np.int64) if binary else problem.user_starts(),
        slots=np.zeros(links, np.int32),
        slot_of=np.zeros(links, np.int32),
        owner=np.zeros(0, np.int32) if binary else problem.owners(),
    )
    _move_all(problem, swaps, members)
    return swaps


@kernel
def _move_all(problem: Problem, swaps: Swaps, members: Flags) -> None:
    for gene in range(len(members)):
        if members[gene]:
            move(problem, swaps, gene, np.int64(1))  # type: ignore[arg-type]


@inlined
def move(problem: Problem, swaps: Swaps, gene: int, sign: int) -> float:
    """Bring a gene in (+1) or out (-1), and return the exact change in fitness."""
    swaps.is_member[gene] = sign > 0
    if sign > 0:
        swaps.members[swaps.size[0]] = gene
        swaps.position_of[gene] = swaps.size[0]
    else:
        last = swaps.members[swaps.size[0] - 1]
        swaps.members[swaps.position_of[gene]] = last
        swaps.position_of[last] = swaps.position_of[gene]
    swaps.size[0] += sign
    if problem.is_binary:
        return _move_binary(problem, swaps, gene, sign)
    change = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        _update_losses(problem, swaps, user, -1.0)
        change += apply_link(problem, link, sign)
        end = swaps.first[user] + swaps.member_count[user]
        if sign > 0:
            swaps.slots[end] = link
            swaps.slot_of[link] = end
        else:
            last = swaps.slots[end - 1]
            hole = swaps.slot_of[link]
            swaps.slots[hole] = last
            swaps.slot_of[last] = hole
        swaps.member_count[user] += sign
        _update_losses(problem, swaps, user, 1.0)
    return change


@inlined
def _update_losses(problem: Problem, swaps: Swaps, user: int, sign: float) -> None:
    """Add this user's part to, or take it from, the loss of each of its members."""
    if 0 < swaps.member_count[user] <= MAX_SHARERS:
        now = value_after(problem, user, NO_TERM, NO_TERM)
        for slot in range(swaps.first[user], swaps.first[user] + swaps.member_count[user]):
            link = swaps.slots[slot]
            without = value_after(problem, user, problem.terms[link], NO_TERM)
            swaps.loss[swaps.owner[link]] += sign * problem.worth[user] * (now - without)


@inlined
def _move_binary(problem: Problem, swaps: Swaps, gene: int, sign: int) -> float:
    change = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        before = swaps.sole[user]
        after = SHARED
        if before == SHARED and problem.cover_count[user]:
            continue  # a fixed gene covers it
        swaps.member_xor[user] ^= gene
        swaps.member_count[user] += sign
        if before >= 0:
            swaps.loss[before] -= problem.worth[user]
        if swaps.member_count[user] == 1:
            after = swaps.member_xor[user]
            swaps.loss[after] += problem.worth[user]
        elif swaps.member_count[user] == 0:
            after = UNCOVERED
        if before == UNCOVERED or after == UNCOVERED:
            change += sign * problem.worth[user]
        swaps.sole[user] = after
    return change


@inlined
def prefetch_scan(problem: Problem, swaps: Swaps, third: int, second: int, first: int) -> None:
    """Prefetch for the next three outsiders. Each load uses what was prefetched for the scan before."""
    if problem.is_binary:
        prefetch_users(problem, second, (swaps.sole, problem.worth))
    elif len(problem.worth) > CACHED_USERS:
        prefetch_cover(problem, third)
        prefetch_users(problem, third, (swaps.member_count, swaps.first))
        for link in range(problem.starts[second], problem.starts[second + 1]):
            prefetch((swaps.slots,), swaps.first[problem.users[link]])
        for link in range(problem.starts[first], problem.starts[first + 1]):
            user = problem.users[link]
            for slot in range(
                swaps.first[user], swaps.first[user] + min(swaps.member_count[user], MAX_SHARERS)
            ):
                prefetch((problem.terms, swaps.owner), swaps.slots[slot])


@inlined
def scan(problem: Problem, swaps: Swaps, gene: int) -> tuple[float, int, int]:
    """Return an outsider's gain, the number of members that it has put in `touched`, and the work done."""
    added = 0.0
    touched = 0
    start, end = problem.starts[gene], problem.starts[gene + 1]
    if problem.is_binary:
        # No branch depends on a user, so the processor can wait for many users' memory at once.
        for link in range(start, end):
            user = problem.users[link]
            sole = swaps.sole[user]
            worth = problem.worth[user]
            added += worth * (sole == UNCOVERED)
            swaps.touched[touched] = sole
            swaps.touched_worth[touched] = worth
            touched += sole >= 0
        for index in range(touched):
            swaps.loss_reduction[swaps.touched[index]] += swaps.touched_worth[index]
        return added, touched, end - start + touched
    for link in range(start, end):
        user = problem.users[link]
        gain = link_gain(problem, link)
        added += gain
        if swaps.member_count[user] <= MAX_SHARERS:
            for slot in range(swaps.first[user], swaps.first[user] + swaps.member_count[user]):
                rival = swaps.slots[slot]
                alone = value_after(problem, user, problem.terms[rival], problem.terms[link])
                alone -= value_after(problem, user, problem.terms[rival], NO_TERM)
                swaps.loss_reduction[swaps.owner[rival]] += problem.worth[user] * alone - gain
                swaps.touched[touched] = swaps.owner[rival]
                touched += 1
    return added, touched, (end - start + touched) * (4 if problem.is_smooth else 1)
