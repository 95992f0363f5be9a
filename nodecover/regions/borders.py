"""Which genes belong together: one round of label propagation. Ids are not assumed to say anything.

A gene starts with the lowest hash among its friends. A friend takes the commonest label of its
genes, and a gene then that of its friends. Regions are runs of genes in the order of their labels.
"""

import numpy as np

from nodecover.solver.compiled import Floats, Integers, kernel

VOTERS = 8  # of a gene's friends, those with the lowest hashes: its neighbours have the same ones
GENE_WEIGHT = 2  # what a gene itself weighs in a region, in links


def hashes(keys: Integers) -> Integers:
    """31 bits of SplitMix64."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return (mixed >> np.uint64(33)).astype(np.int32)


def voters(starts: Integers, friends: Integers) -> tuple[Integers, Integers, Integers]:
    """For each link that takes part: its gene's place, its friend's hash and its gene's label."""
    counts = np.minimum(np.diff(starts), VOTERS)
    lowest = np.full(counts.sum(), 2**31 - 1, np.int32)
    _lowest(starts, hashes(friends), lowest)
    genes = np.repeat(np.arange(len(counts)), counts)
    return genes, lowest, lowest[(np.cumsum(counts) - counts)[genes]]


def commonest(groups: Integers, labels: Integers) -> Integers:
    """For each group, numbered from 0, its commonest label; of equally common ones, the lowest."""
    winners = np.zeros(groups.max(initial=-1) + 1, np.int32)
    _longest_runs(np.sort(groups.astype(np.int64) << 31 | labels), winners)
    return winners


def place_of(label: Integers, first_label: Integers) -> Floats:
    """Sorts by the one and then by the other. The lowest hashes crowd near zero, so both are mixed."""
    return hashes(label) * 2.0**21 + (hashes(first_label) >> 10)


@kernel
def _lowest(starts: Integers, values: Integers, lowest: Integers) -> None:
    first = 0
    for gene in range(len(starts) - 1):
        end = first + min(VOTERS, starts[gene + 1] - starts[gene])
        for link in range(starts[gene], starts[gene + 1]):
            at = end - 1
            if values[link] < lowest[at]:
                while at > first and values[link] < lowest[at - 1]:
                    lowest[at] = lowest[at - 1]
                    at -= 1
                lowest[at] = values[link]
        first = end


@kernel
def _longest_runs(pairs: Integers, winners: Integers) -> None:
    run = longest = 0
    for at in range(len(pairs)):
        run = run + 1 if at and pairs[at] == pairs[at - 1] else 1
        if run > longest or pairs[at] >> 31 != pairs[max(0, at - 1)] >> 31:
            winners[pairs[at] >> 31], longest = pairs[at] & (2**31 - 1), run
