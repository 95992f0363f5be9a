"""Independent answers in plain Python. A graph is `{active: {churned: probability}}`."""

import math
import random
from collections import defaultdict
from itertools import combinations

OBJECTIVES = ["reach", "mean", "returns"]
WORKED_EXAMPLE = {1: {2: 1, 6: 1}, 4: {3: 1, 6: 1}, 7: {2: 1, 5: 1}}
GREEDY_TRAP = {
    10: dict.fromkeys([1, 2, 3], 1),
    20: dict.fromkeys([4, 5, 6], 1),
    30: dict.fromkeys([1, 2, 4, 5], 1),
}


def random_graph(seed, active=40, churned=60, most=8):
    rng = random.Random(seed)
    return {
        a: {
            1000 + c: rng.choice([round(rng.random(), 3)] * 8 + [0.0, 1.0])
            for c in rng.sample(range(churned), rng.randint(1, min(most, churned)))
        }
        for a in range(active)
    }


def fitness(graph, chosen, objective, worth=None):
    chances = defaultdict(list)
    for a in chosen:
        for c, m in graph[a].items():
            chances[c].append(m)
    value = {
        "reach": lambda ms: 1,
        "mean": lambda ms: sum(ms) / len(ms),
        "returns": lambda ms: 1 - math.prod(1 - m for m in ms),
    }[objective]
    return sum((worth[c] if worth else 1) * value(ms) for c, ms in chances.items())


def optimum(graph, budget, objective, worth=None, required=()):
    others = combinations(sorted(set(graph) - set(required)), budget - len(required))
    return max(fitness(graph, [*required, *rest], objective, worth) for rest in others)


def plain_greedy(graph, budget, objective):
    chosen = []
    for _ in range(budget):
        rest = sorted(set(graph) - set(chosen))
        chosen.append(max(rest, key=lambda a: round(fitness(graph, [*chosen, a], objective), 9)))
    return chosen


def capped_optimum(graph, budget, page):
    """The most friends on `budget` pages of `page` places, by HiGHS."""
    import numpy as np
    from scipy.optimize import LinearConstraint, milp

    genes, links = list(graph), [(a, c) for a in graph for c in graph[a]]
    rows = [[1] * len(genes) + [0] * len(links)]
    rows += [[-page * (g == a) for g in genes] + [x == a for x, _ in links] for a in genes]
    users = sorted({c for _, c in links})
    rows += [[0] * len(genes) + [y == c for _, y in links] for c in users]
    limits = [budget] + [0] * len(genes) + [1] * len(users)
    cost = np.array([0] * len(genes) + [-1] * len(links))
    constraint = LinearConstraint(np.array(rows, float), ub=limits)
    return round(-milp(cost, constraints=constraint, integrality=1, bounds=(0, 1)).fun)


def rows_of(graph):
    return [(a, c, float(m)) for a, friends in graph.items() for c, m in friends.items()]
