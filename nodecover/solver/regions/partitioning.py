"""Assign genes to regions by label propagation, so that genes with common friends stay together.

Ids are not assumed to mean anything. A gene's first label is the lowest hash among its friends. In each
round, a friend takes the most common label of its genes, and a gene then takes that of its friends.
Regions are runs of genes in the order of their labels, cut where a sample shows that they have equally
many links.
"""

import numpy as np

from nodecover.solver.compiled import Integers, kernel
from nodecover.solver.numbering import Numbering
from nodecover.solver.regions.rounds import Arrays
from nodecover.solver.sorting import order_by

ROUNDS = 2  # after one round, a circle of friends still has several labels
VOTERS = 8  # only a gene's friends with the lowest hashes vote, so similar genes use the same ones
GENE_WEIGHT = 2  # what a gene itself weighs in a region, in links
SAMPLE = 2048  # genes per region, which makes the regions' sizes equal to about 2%


def hashes(keys: Integers) -> Integers:
    """Return the top 31 bits of each key's SplitMix64 hash."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return (mixed >> np.uint64(33)).astype(np.int32)


def first_votes(genes: Integers, starts: Integers, friends: Integers) -> Arrays:
    """Return a row for each voting link: its `gene`, its friend's hash as `voter`, and the gene's `label`."""
    counts = np.minimum(np.diff(starts), VOTERS)
    lowest = np.full(counts.sum(), 2**31 - 1, np.int32)
    _lowest_per_gene(starts, hashes(friends), lowest)
    first = lowest[np.repeat(np.cumsum(counts) - counts, counts)]
    return {"gene": np.repeat(genes, counts), "voter": lowest, "label": first}


def label_voters(votes: Arrays) -> Arrays:
    """Add each voter's most common label as `voter_label`. A voter's rows must all be present."""
    voters = Numbering().number(votes["voter"])
    return votes | {"voter_label": most_common_labels(voters, votes["label"])[voters]}


def label_genes(votes: Arrays) -> Arrays:
    """Give each gene the most common label of its voters. A gene's rows must all be present."""
    genes = Numbering().number(votes["gene"])
    labels = most_common_labels(genes, votes["voter_label"])[genes]
    return {"gene": votes["gene"], "voter": votes["voter"], "label": labels}


def sort_keys(votes: Arrays) -> Arrays:
    """Relabel once more, and return for each gene a `score` that sorts by the new and then the old label.

    The score has 31 bits of the new label, 16 of the old one, and 16 of the gene's own hash, which
    splits a large circle. The labels are hashed again, because lowest hashes crowd near zero.
    """
    numbering = Numbering()
    genes = numbering.number(votes["gene"])
    labels = most_common_labels(genes, votes["voter_label"])
    before = np.empty(numbering.count, np.int32)
    before[genes] = votes["label"]
    keys = numbering.keys[: numbering.count]
    scores = hashes(labels).astype(np.int64) << 32 | hashes(before) >> 15 << 16 | hashes(keys) >> 15
    return {"gene": keys, "score": scores}


def region_starts(scores: Integers, weights: Integers, regions: int) -> Integers:
    """Return the score at which each region after the first begins, given a sample of the genes."""
    order = order_by(scores)
    running = np.cumsum(weights[order])
    firsts = np.searchsorted((running - 1) * regions // running[-1], np.arange(1, regions))
    return scores[order[firsts]]


def most_common_labels(groups: Integers, labels: Integers) -> Integers:
    """Return the most common label of each group, numbered from 0. Ties go to the lowest label."""
    winners = np.zeros(groups.max(initial=-1) + 1, np.int32)
    _longest_runs(np.sort(groups.astype(np.int64) << 31 | labels), winners)
    return winners


@kernel
def _lowest_per_gene(starts: Integers, values: Integers, lowest: Integers) -> None:
    """Fill `lowest` with each gene's VOTERS lowest values, by insertion sort."""
    first = 0
    for gene in range(len(starts) - 1):
        end = first + min(VOTERS, starts[gene + 1] - starts[gene])
        for link in range(starts[gene], starts[gene + 1]):
            index = end - 1
            if values[link] < lowest[index]:
                while index > first and values[link] < lowest[index - 1]:
                    lowest[index] = lowest[index - 1]
                    index -= 1
                lowest[index] = values[link]
        first = end


@kernel
def _longest_runs(pairs: Integers, winners: Integers) -> None:
    """Find each group's longest run in the sorted `pairs`, which are `group << 31 | label`."""
    run = longest = 0
    for index in range(len(pairs)):
        run = run + 1 if index and pairs[index] == pairs[index - 1] else 1
        if run > longest or pairs[index] >> 31 != pairs[max(0, index - 1)] >> 31:
            winners[pairs[index] >> 31] = pairs[index] & (2**31 - 1)
            longest = run
