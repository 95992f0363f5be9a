"""Split the proven gap into the parts due to the answer, the relaxation and the prices.

python benchmarks/gaps.py [LINKS [SECONDS]]

A small graph of each shape gets as much work per link as one of 20M links does. HiGHS solves its
relaxation, and has SECONDS for the problem itself.
"""

import sys
from unittest.mock import patch

import numpy as np
from measuring import header, row
from scale import graph
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import nodecover
from nodecover.solver import pricing, refinement

LARGE = 20_000_000


def highs(network, budget, seconds=None):
    """Return HiGHS's best answer and its bound. Without `seconds`, solve only the relaxation."""
    genes = len(network.keys)
    users = len(network.nodes)
    links = sparse.csc_array((np.ones(len(network.users)), network.users, network.starts))
    is_gene = np.append(np.ones(genes), np.zeros(users))
    rows = LinearConstraint(sparse.hstack([-links, sparse.eye_array(users)]), ub=0)
    solution = milp(
        is_gene - 1,
        constraints=[rows, LinearConstraint(is_gene, ub=budget)],
        integrality=is_gene if seconds else None,
        bounds=Bounds(0, 1),
        options={"time_limit": seconds} if seconds else {},
    )
    return -solution.fun, -(solution.mip_dual_bound if seconds else solution.fun)


def parts(shape, budget, size="30k", seconds=120):
    planner = nodecover.planner(graph(size, f"--shape={shape}"), budget=budget, objective="reach")
    searched = planner.plan(effort=10, tolerance=0).fitness
    with (
        patch.object(refinement, "visits_for", lambda n, of=refinement.visits_for: of(LARGE) / LARGE * n),
        patch.object(refinement, "MEDIUM_GRAPHS", range(0)),
        patch.object(pricing, "passes_for", lambda _, of=pricing.passes_for: of(LARGE)),
    ):  # fmt: skip
        plan = planner.plan()
    problem = plan._solved.graph, len(plan.chosen)
    relaxed, (answer, proved) = highs(*problem)[0], highs(*problem, float(seconds))
    best = max(answer, searched, plan.fitness)
    steps = plan.fitness, best, proved, relaxed, plan.upper_bound
    shares = (*np.diff(steps) / plan.upper_bound, plan.gap)
    row(f"`{shape}`, {budget}", *(f"{share:.2%}" for share in shares))


if __name__ == "__main__":
    header("Graph", "The answer's", "Either's", "The relaxation's", "The prices'", "Gap")
    parts("rings", "5%", *sys.argv[1:])
    parts("circles", "3%", *sys.argv[1:])
