"""The arrays that a region and a shard store once, and the functions that read them.

A region numbers its users by shard and then by key, and a shard numbers its users by key. So the two
can exchange arrays in an order that both know, with no ids.

The arrays' names are stored in the `regions` table. In a region, `borders` has the number of each
shard's first user, and `lot` has each gene's random tie-break. In a shard, `theirs` says which of its
users a region has links to.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Integers, terms_of
from nodecover.solver.constraints import Constraints
from nodecover.solver.numbering import Numbering
from nodecover.solver.problem import offsets
from nodecover.solver.regions.partitioning import hashes
from nodecover.solver.regions.rounds import SELF, Arrays, Inbox, Message, Node, Setup, Side, to_self
from nodecover.solver.sorting import order_by

LINKS = ("user", "term", "worth", "theirs")  # what a step needs in order to visit links
ON_DEMAND = (*LINKS, "gene", "lot", "churned", "inviters")  # too large to load for every step


def lay_out_region(setup: Setup, genes: Arrays, links: Arrays) -> Iterator[Message]:
    """Yield the arrays that the region stores, and for each shard the region's users that it holds.

    `genes` has the vectors per gene, in order of key. `links` has the gene table's arrays, flattened.
    """
    numbering = Numbering()
    parts = np.array_split(links["neighbours"], 1 + len(links["neighbours"]) // 2**20)
    users = np.concatenate([numbering.number(part) for part in parts])
    keys = numbering.keys[: numbering.count]
    del numbering, parts
    shards = (hashes(keys) % setup.regions).astype(np.uint16)
    order = order_by(shards, keys)
    numbers = np.empty(len(keys), np.int32)
    numbers[order] = np.arange(len(keys), dtype=np.int32)
    users = numbers[users]
    shard_starts = offsets(np.bincount(shards, minlength=setup.regions))
    for_shards: Arrays = {"churned": keys[order], "inviters": np.bincount(users).astype(np.int32)}
    own = {"user": users, "borders": shard_starts}
    if "worths" in links:
        own["worth"] = for_shards["worth"] = np.empty(len(keys))
        own["worth"][users] = links["worths"]
    if not setup.objective.is_binary:
        own["term"] = terms_of(setup.objective, links.get("probabilities", users))
    yield to_self(Side.REGION, **genes, **own)
    for shard, part in _shard_slices(shard_starts):
        yield Message(Side.SHARD, shard, {name: array[part] for name, array in for_shards.items()})


def lay_out_shard(inbox: Inbox) -> Inbox:
    """Return the arrays that a shard stores, given the messages of `lay_out_region`.

    Each region's users are stored as flags, or as 32-bit indices if that is smaller.
    """
    keys = np.concatenate([arrays["churned"] for arrays in inbox.values()])
    keys.sort()
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    own: Arrays = {"churned": keys, "inviters": np.zeros(len(keys), np.int32)}
    stored = {SELF: own | {"users": np.array([len(keys)])}}
    for region, arrays in inbox.items():
        region_users: NDArray[Any] = np.searchsorted(keys, arrays["churned"]).astype(np.int32)
        own["inviters"][region_users] += arrays["inviters"]
        if "worth" in arrays:
            stored[SELF].setdefault("worth", np.empty(len(keys)))[region_users] = arrays["worth"]
        if 32 * len(region_users) > len(keys):
            region_users = np.bincount(region_users, minlength=len(keys)) > 0
        stored[region] = {"theirs": region_users}
    return stored


def _shard_slices(shard_starts: Integers) -> Iterator[tuple[int, slice]]:
    for shard in np.flatnonzero(np.diff(shard_starts)).tolist():
        yield shard, slice(shard_starts[shard], shard_starts[shard + 1])


def users_by_shard(region: Node) -> Iterator[tuple[int, slice]]:
    """Yield each shard that holds users of the region, with the range of their numbers in the region."""
    return _shard_slices(region.stored[SELF]["borders"])


def users_by_region(shard: Node) -> Iterator[tuple[int, Integers]]:
    """Yield each region that links to users of the shard, with those users' numbers in the shard."""
    for region, arrays in shard.stored.items():
        if region != SELF:
            region_users = arrays["theirs"]
            if region_users.dtype == np.bool_:
                region_users = np.flatnonzero(region_users)
            yield region, region_users


def from_shards(inbox: Inbox, name: str, dtype: DTypeLike) -> NDArray[Any]:
    """Concatenate the shards' arrays called `name`, which puts them in the order of the region's users."""
    parts = (arrays[name] for shard, arrays in inbox.items() if shard != SELF)
    return np.concatenate([np.zeros(0, dtype), *parts], dtype=dtype)


def blocks_of(node: Node) -> Blocks:
    """Return a region's graph. For a shard, the graph has users but no genes."""
    setup = node.setup
    own = node.stored[SELF]
    users = own.get("user", np.zeros(0, np.int32))
    terms = None if setup.objective.is_binary else own.get("term", np.zeros(0))
    count = own["borders"][-1] if "borders" in own else own["users"][0]
    worth = own.get("worth", np.ones(count))
    starts = offsets(own.get("degree", users))
    return Blocks(
        setup.objective, starts, users, terms, worth, starts[-1], setup.cap, setup.list_size
    )


def rules_of(region: Node) -> Constraints:
    own = region.stored[SELF]
    defaults = Constraints.of_budget(0, own["required"])
    cost = own.get("cost", defaults.cost)
    segment = own.get("segment", defaults.segment)
    return Constraints(region.setup.limits, own["required"], cost, segment)
