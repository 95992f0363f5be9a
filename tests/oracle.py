"""Independent answers in plain Python. A graph is `{active: {churned: probability}}`."""

import math
import random
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations

UNLIKELY = 1e-4  # the p-value under which a seeded draw is taken to have the wrong rate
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


def fitness(graph, chosen, objective, worth=None, cap=None):
    chances = defaultdict(list)
    for a in chosen:
        for c, m in graph[a].items():
            chances[c].append(m)
    value = {
        "reach": lambda ms: 1,
        "mean": lambda ms: sum(ms) / len(ms),
        "returns": lambda ms: 1 - math.prod(1 - m for m in ms),
    }[objective]
    return sum(
        (worth[c] if worth else 1) * value(sorted(ms)[::-1][:cap]) for c, ms in chances.items()
    )


@dataclass(frozen=True)
class Rules:
    """`people` is `{active: (cost, segment)}`, and a quota's end a count, "P%" or None."""

    budget: int | None = None
    spend: float | None = None
    quotas: dict = field(default_factory=dict)
    include: tuple = ()
    people: dict | None = None

    def quota_options(self):
        ends = {
            s: ["" if end is None else str(end) for end in pair] for s, pair in self.quotas.items()
        }
        return {segment: "..".join(pair) for segment, pair in ends.items()}

    def allow(self, chosen):
        def amount(end):
            return Fraction(end[:-1]) * len(chosen) / 100 if isinstance(end, str) else end

        for segment, (low, high) in self.quotas.items():
            count = sum(self.people[a][1] == segment for a in chosen)
            if count < amount(low or 0) or (high is not None and count > amount(high)):
                return False
        if self.spend is None:
            return len(chosen) == self.budget and set(self.include) <= set(chosen)
        return (
            0 < len(chosen) <= (self.budget or math.inf)
            and sum(Fraction(str(self.people[a][0])) for a in chosen) <= Fraction(str(self.spend))
            and set(self.include) <= set(chosen)
        )


def random_rules(seed, graph):
    """Any mixture, including ones that cannot be kept."""
    rng, size = random.Random(seed), len(graph)
    people = {a: (rng.choice([0, 0.1, 0.2, 0.7, 1, 1, 2.5, 9]), rng.choice("wwccr")) for a in graph}
    spend = rng.choice([None, 3 * size / 10, size / 10])
    budget = rng.randint(2, size // 2) if spend is None or rng.random() < 0.4 else None
    ends = [(None, 1), (1, None), (2, 2), (None, "50%"), ("30%", None), ("25%", size // 3)]
    quotas = {segment: rng.choice(ends) for segment in rng.sample("wc", rng.randint(0, 2))}
    return Rules(
        budget, spend, quotas, tuple(rng.sample(sorted(graph), rng.choice([0, 0, 1]))), people
    )


def optimum(graph, rules, objective, worth=None, cap=None):
    """By brute force; None if no choice keeps the rules."""
    every = (chosen for n in range(len(graph)) for chosen in combinations(graph, n + 1))
    values = (fitness(graph, each, objective, worth, cap) for each in every if rules.allow(each))
    return max(values, default=None)


def plain_greedy(graph, budget, objective, first=()):
    chosen = list(first)
    while len(chosen) < budget:
        rest = sorted(set(graph) - set(chosen))
        chosen.append(max(rest, key=lambda a: round(fitness(graph, [*chosen, a], objective), 9)))
    return chosen


def exact_optimum(graph, rules, page=None, by_chance=False):
    """By HiGHS: the most friends on the pages or, `by_chance`, their best chances with one invitation."""
    import numpy as np
    from scipy.optimize import LinearConstraint, milp

    genes, links, constraints = list(graph), rows_of(graph), []

    def limit(per_gene, per_link, low, high):
        row = [*map(per_gene, genes), *(per_link(a, c) for a, c, _ in links)]
        constraints.append(LinearConstraint(np.array([row], float), low, high))

    def limit_genes(per_gene, low, high):
        limit(per_gene, lambda a, c: 0, low, high)

    for gene in genes:
        room = page or len(graph[gene])
        limit(lambda a, g=gene, n=room: -n * (a == g), lambda a, c, g=gene: a == g, -np.inf, 0)
    for friend in friends_of(graph):
        limit(lambda a: 0, lambda a, c, f=friend: c == f, 0, 1)
    limit_genes(lambda a: 1, rules.budget if rules.spend is None else 1, rules.budget or np.inf)
    limit_genes(lambda a: a in rules.include, len(rules.include), np.inf)
    if rules.spend is not None:
        limit_genes(lambda a: rules.people[a][0], 0, rules.spend + 1e-9)
    for segment, ends in rules.quotas.items():
        for sign, end in ((sign, end) for sign, end in zip((-1, 1), ends, strict=True) if end):
            share, count = (float(end[:-1]) / 100, 0) if isinstance(end, str) else (0, end)
            uses = {a: sign * ((rules.people[a][1] == segment) - share) for a in genes}
            limit_genes(uses.get, -np.inf, sign * count + 1e-9)
    cost = [0] * len(genes) + [-m if by_chance else -1 for _, _, m in links]
    found = milp(
        cost, constraints=constraints, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    )
    return -found.fun if found.success else None


def friends_of(graph):
    return sorted({c for friends in graph.values() for c in friends})


def rows_of(graph):
    return [(a, c, float(m)) for a, friends in graph.items() for c, m in friends.items()]
