"""Share friends out among the pages, where only a friend's best link counts (Bertsekas' auction).

A member with free places bids for the friends who are worth most to it at their present prices, and
so outbids other members, who bid again. That sees what a member choosing alone cannot: a friend
should go to the page that has the worse alternatives. The result is within a bid's step of the best.
"""

from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers, kernel, largest
from nodecover.solver.problem import Problem, term
from nodecover.solver.spool import Vector


class Auction(NamedTuple):
    page: int
    step: float  # the least rise of a price, as a share of the link's value
    price: Floats  # per user
    owner: Integers  # per user
    bidding: Flags  # per gene
    scratch: Floats


def auction_pages(blocks: Blocks, members: Flags, listed: Vector) -> None:
    """Each member lists the friends that it has won, which may leave places free."""
    sweeps, users = int(np.clip(1e9 / blocks.links, 60, 3000)), len(blocks.worth)
    owner, scratch = np.full(users, -1, np.int32), np.empty(blocks.degrees.max())
    price = np.zeros(users)
    if (ground := blocks.ground) is not None:  # a bid from elsewhere stands
        price = blocks.worth * (ground.holders > 0 if ground.is_binary else ground.total)
    auction = Auction(blocks.page, 3 / sweeps, price, owner, members.copy(), scratch)
    blank = blocks.blank()
    while sweeps and auction.bidding.any():
        sweeps -= 1
        for block, genes, _ in blocks.sweep(blank, auction.bidding):
            _bid(block, auction, genes.start)
    for block, genes, links in blocks.sweep(blank, members):
        listed[links] = owner[block.users] == block.owners() + genes.start


@kernel
def _bid(problem: Problem, auction: Auction, first: int) -> None:
    for gene in range(len(problem.starts) - 1):
        if not auction.bidding[first + gene]:
            continue
        auction.bidding[first + gene] = False
        places, count = auction.page, 0
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            user = problem.users[link]
            profit = problem.worth[user] * term(problem, link) - auction.price[user]
            if auction.owner[user] == first + gene:
                places -= 1
            elif profit > 0:
                auction.scratch[count] = profit
                count += 1
        # It bids all that a friend is worth above the best one that it has no place for.
        spare = largest(auction.scratch, count, places + 1) if count > places else 0.0
        for ties in range(2):
            for link in range(problem.starts[gene], problem.starts[gene + 1]):
                user = problem.users[link]
                value = problem.worth[user] * term(problem, link)
                profit, loser = value - auction.price[user], auction.owner[user]
                is_wanted = profit > spare or (ties == 1 and profit == spare > 0)
                if places > 0 and is_wanted and loser != first + gene:
                    auction.price[user] = value * (1 + auction.step) - spare
                    auction.owner[user] = first + gene
                    places -= 1
                    if loser >= 0:
                        auction.bidding[loser] = True
