"""Share friends out among the lists, where only a friend's best link counts (Bertsekas' auction).

A member with free places bids for the friends who are worth most to it at their present prices, and so
outbids other members, who bid again. That sees what a member choosing alone cannot: a friend should go
to the list that has the worse alternatives. The result is within a bid's step of the best.
"""

from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers, kernel, kth_largest
from nodecover.solver.disk_vector import Vector
from nodecover.solver.problem import Problem, term


class Auction(NamedTuple):
    list_size: int
    step: float  # the least rise of a price, as a share of the link's value
    price: Floats  # per user
    owner: Integers  # per user
    bidding: Flags  # per gene
    scratch: Floats


def auction_lists(blocks: Blocks, members: Flags, listed: Vector) -> None:
    """Set `listed` to the friends that each member wins, which may leave places free."""
    passes_left = int(np.clip(1e9 / blocks.links, 60, 3000))
    users = len(blocks.worth)
    owner = np.full(users, -1, np.int32)
    scratch = np.empty(blocks.degrees.max())
    price = np.zeros(users)
    external_cover = blocks.external_cover
    if external_cover is not None:  # the other regions' bids stand
        price = blocks.worth * (
            external_cover.cover_count > 0 if external_cover.is_binary else external_cover.total
        )
    auction = Auction(blocks.list_size, 3 / passes_left, price, owner, members.copy(), scratch)
    cover = blocks.empty_cover()
    while passes_left and auction.bidding.any():
        passes_left -= 1
        for block, genes, _ in blocks.sweep(cover, auction.bidding):
            _bid(block, auction, genes.start)
    for block, genes, links in blocks.sweep(cover, members):
        listed[links] = owner[block.users] == block.owners() + genes.start


@kernel
def _bid(problem: Problem, auction: Auction, first: int) -> None:
    for gene in range(len(problem.starts) - 1):
        if not auction.bidding[first + gene]:
            continue
        auction.bidding[first + gene] = False
        places = auction.list_size
        count = 0
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            user = problem.users[link]
            profit = problem.worth[user] * term(problem, link) - auction.price[user]
            if auction.owner[user] == first + gene:
                places -= 1
            elif profit > 0:
                auction.scratch[count] = profit
                count += 1
        # It bids all that a friend is worth above the best one that it has no place for.
        next_best = kth_largest(auction.scratch, count, places + 1) if count > places else 0.0
        for ties in range(2):  # the second pass fills the places that are left with ties
            for link in range(problem.starts[gene], problem.starts[gene + 1]):
                user = problem.users[link]
                value = problem.worth[user] * term(problem, link)
                profit = value - auction.price[user]
                loser = auction.owner[user]
                is_wanted = profit > next_best or (ties == 1 and profit == next_best > 0)
                if places > 0 and is_wanted and loser != first + gene:
                    auction.price[user] = value * (1 + auction.step) - next_best
                    auction.owner[user] = first + gene
                    places -= 1
                    if loser >= 0:
                        auction.bidding[loser] = True
