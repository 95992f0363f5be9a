"""A graph in regions within this process: the product's nodes and programs, with messages in dicts."""

from collections import defaultdict

import numpy as np
import oracle
from builders import as_constraints

from nodecover.objectives import OBJECTIVES
from nodecover.solver.problem import offsets
from nodecover.solver.regions import partitioning
from nodecover.solver.regions.coverage import COMMITTED, labels_of
from nodecover.solver.regions.layout import ON_DEMAND, lay_out_region, lay_out_shard
from nodecover.solver.regions.rounds import SELF, Node, RoundResult, Rounds, Setup, Side


def assign_regions(starts, friends, regions):
    """Return each gene's region."""
    weights = np.diff(starts) + partitioning.GENE_WEIGHT
    votes = partitioning.label_voters(
        partitioning.first_votes(np.arange(len(weights)), starts, friends)
    )
    for _ in range(partitioning.ROUNDS - 1):
        votes = partitioning.label_voters(partitioning.label_genes(votes))
    scores = np.zeros(len(weights), int)
    placed = partitioning.sort_keys(votes)
    scores[placed["gene"]] = placed["score"]
    return np.searchsorted(partitioning.region_starts(scores, weights, regions), scores, "right")


class LocalTransport:
    def __init__(self, setup, stored):
        self.setup = setup
        self.stored = stored
        self.rounds = 0
        self.sent = 0

    def round(self, steps):
        self.rounds += 1
        return [self._step(step) for step in steps]

    def _step(self, step):
        before = step.previous.messages if step.previous else {}
        after = defaultdict(lambda: defaultdict(dict))
        reports = {Side.SHARD: defaultdict(dict), Side.REGION: defaultdict(dict)}
        replies = defaultdict(lambda: defaultdict(dict))
        for side, compute in ((Side.SHARD, step.shards), (Side.REGION, step.regions)):
            if compute is None:
                continue
            for number, stored in self.stored[side].items():
                inbox = {**before.get((side, number), {}), **replies[side, number]}
                node = Node(self.setup, number, self._needed(stored, step.needs))
                for to_side, to, arrays in compute(node, copied(inbox)):
                    arrays = {name: np.array(array) for name, array in arrays.items()}
                    assert all(array.ndim == 1 for array in arrays.values())
                    self.sent += sum(array.nbytes for array in arrays.values())
                    if to_side == Side.DRIVER:
                        reports[side][number] |= arrays
                    elif to == SELF:
                        after[side, number][SELF] |= arrays
                    else:
                        (replies if side == Side.SHARD else after)[to_side, to][number] |= arrays
        return RoundResult(after, dict(reports[Side.REGION]), dict(reports[Side.SHARD]))

    @staticmethod
    def _needed(stored, needs):
        unneeded = {*ON_DEMAND} - {*needs}
        needed = {
            index: {n: c for n, c in arrays_of_sender.items() if n not in unneeded}
            for index, arrays_of_sender in stored.items()
        }
        return {index: arrays for index, arrays in sorted(needed.items()) if arrays}


def copied(inbox):
    return {
        index: {name: array.copy() for name, array in inbox[index].items()}
        for index in sorted(inbox)
    }


class RegionalGraph:
    """Gene g has the key g, and the links `starts[g]:starts[g + 1]` of the flat `links`."""

    def __init__(
        self, objective, starts, links, rules, regions, cap=None, list_size=None, compared=()
    ):
        self.starts = starts
        count = len(starts) - 1
        setup = Setup.of(regions, count, int(starts[-1]), objective, rules.limits, cap, list_size)
        self.region_of = assign_regions(starts, links["neighbours"], regions)
        degrees = np.diff(starts)
        self.tie_breaks = np.random.default_rng(0).random(count)
        genes = {
            "gene": np.arange(count),
            "degree": degrees.astype(np.int32),
            "lot": self.tie_breaks,
        }
        genes |= {"required": rules.required, "cost": rules.cost, "segment": rules.segment}
        genes["compared"] = np.isin(genes["gene"], compared)
        stored = {Side.REGION: {}}
        inboxes = defaultdict(dict)
        for region in np.unique(self.region_of).tolist():
            gene_mask = self.region_of == region
            link_mask = np.repeat(self.region_of == region, degrees)
            own = (
                {n: c[gene_mask] for n, c in genes.items()},
                {n: c[link_mask] for n, c in links.items()},
            )
            for _, to, arrays in lay_out_region(setup, *own):
                if to == SELF:
                    stored[Side.REGION][region] = {SELF: arrays}
                else:
                    inboxes[to][region] = arrays
        stored[Side.SHARD] = {shard: lay_out_shard(inboxes[shard]) for shard in sorted(inboxes)}
        self.transport = LocalTransport(setup, stored)
        self.rounds = Rounds(setup, self.transport)

    @classmethod
    def of(cls, graph, rules, regions, objective="reach", worth=None, **more):
        """Lay out an oracle's graph and rules."""
        _, friends, probabilities = map(np.array, zip(*oracle.rows_of(graph), strict=True))
        links = {"neighbours": friends, "probabilities": probabilities}
        if worth:
            links["worths"] = np.array([float(worth[c]) for c in friends])
        starts = offsets(np.array([len(links_of_gene) for links_of_gene in graph.values()]))
        return cls(
            OBJECTIVES[objective], starts, links, as_constraints(graph, rules), regions, **more
        )

    def lists(self, graph, selection):
        """Return each member's list."""
        members, listed = self.choice(selection)
        lists = {a: {} for a in np.flatnonzero(members).tolist()}
        for (a, c, m), is_listed in zip(oracle.rows_of(graph), listed, strict=True):
            if is_listed and a in lists:
                lists[a][c] = m
        return lists

    def send_members(self, members):
        keys = {
            index: np.flatnonzero(members & (self.region_of == index))
            for index in np.unique(self.region_of)
        }
        return RoundResult(
            {
                (Side.REGION, index): {SELF: {"members": own_keys}}
                for index, own_keys in keys.items()
            },
            {},
            {},
        )

    def states(self, result, side=Side.REGION):
        return {index: result.messages[side, index][SELF] for index in self.transport.stored[side]}

    def choice(self, selection):
        """Return flags for the members and for the listed links."""
        members = np.zeros(len(self.region_of), bool)
        listed = np.ones(self.starts[-1], bool)
        for region, own in self.states(selection.result).items():
            members[self.region_of == region] = (
                labels_of(selection.decisions, region, own) == COMMITTED
            )
            listed[np.repeat(self.region_of == region, np.diff(self.starts))] = own.get(
                "listed", True
            )
        return members, listed
