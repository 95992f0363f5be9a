"""Lazy greedy (Minoux): take the gene that adds most, re-counting only the top of a heap.

For `reach` and `returns` gains only fall, so this is plain greedy and within 1 - 1/e of the
optimum. For `mean` gains can rise and it is a heuristic. Ties go to the lowest gene.
"""

import numpy as np

from nodecover.objectives import REACH
from nodecover.search.kernels.compiled import Floats, Integers, kernel
from nodecover.search.kernels.problem import Problem, gain, take


def lazy_greedy(problem: Problem, budget: int) -> tuple[Integers, Floats]:
    """Up to `budget` genes, in the order picked, and what each added."""
    problem = _fresh(problem)
    gains = np.empty(problem.genes)
    _count_gains(problem, gains)
    heap = np.argsort(-gains, kind="stable")  # a sorted array is a heap
    picks = np.empty(min(budget, len(heap)), dtype=np.int64)
    added = np.empty(len(picks))
    _pick(problem, heap, gains[heap], picks, added)
    return picks, added


def first_gains(problem: Problem) -> Floats:
    """What each gene would add if it were the next."""
    gains = np.empty(problem.genes)
    _count_gains(_fresh(problem), gains)
    return gains


def _fresh(problem: Problem) -> Problem:
    """A fork. Under `reach` a covered user is worth nothing, so a gain reads one array, not two."""
    if problem.objective == REACH:
        return problem._replace(worth=problem.worth * (problem.holders == 0))
    return problem.fork()


@kernel
def _gain(problem: Problem, gene: int) -> float:
    if problem.objective != REACH:
        return gain(problem, gene)
    added = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        added += problem.worth[problem.users[link]]
    return added


@kernel
def _take(problem: Problem, gene: int) -> None:
    if problem.objective != REACH:
        take(problem, gene)
        return
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        problem.worth[problem.users[link]] = 0.0


@kernel
def _count_gains(problem: Problem, gains: Floats) -> None:
    for gene in range(len(gains)):
        gains[gene] = _gain(problem, gene)


@kernel
def _pick(problem: Problem, heap: Integers, gains: Floats, picks: Integers, added: Floats) -> None:
    """`gains[i]` is the last known gain of `heap[i]`."""
    size, picked = len(heap), 0
    while picked < len(picks):
        gene = heap[0]
        _sink(heap, gains, size, gene, _gain(problem, gene))
        if heap[0] == gene:
            _take(problem, gene)
            picks[picked], added[picked] = gene, gains[0]
            picked += 1
            size -= 1
            _sink(heap, gains, size, heap[size], gains[size])


@kernel
def _sink(heap: Integers, gains: Floats, size: int, gene: int, its_gain: float) -> None:
    """Put `gene` in the place of the top one."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += _ahead(gains[child + 1], heap[child + 1], gains[child], heap[child])
        if not _ahead(gains[child], heap[child], its_gain, gene):
            break
        heap[at], gains[at] = heap[child], gains[child]
        at = child
    heap[at], gains[at] = gene, its_gain


@kernel
def _ahead(one_gain: float, one: int, other_gain: float, other: int) -> bool:
    return (one_gain > other_gain) | ((one_gain == other_gain) & (one < other))
