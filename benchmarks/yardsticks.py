"""What nodecover is measured against. Each runs as a process: yardsticks.py NAME LINKS SCRATCH"""

import json
import sys

import numpy as np
import pyarrow.parquet as pq
from measuring import timed

import nodecover


def floor(links, scratch):
    """The least that any Spark job on these links does."""
    from pyspark.sql import functions as F

    rows = nodecover.local_session().read.parquet(links)
    grouped = rows.groupBy("active").agg(
        F.collect_list(F.struct("churned", "probability")).alias("friends")
    )
    grouped.write.format("delta").mode("overwrite").save(f"{scratch}/floor")
    return {}


def _arrays(links):
    table = pq.read_table(links, columns=["active", "churned"]).sort_by("active")
    active = table["active"].to_numpy()
    starts = np.concatenate(([0], np.flatnonzero(np.diff(active)) + 1, [len(active)]))
    users = table["churned"].combine_chunks().dictionary_encode().indices.to_numpy().copy()
    return starts, users, (len(starts) - 1) // 20


def kernel(links, _scratch):
    """Our lazy greedy on one machine, from the same arrays as the other libraries get."""
    from nodecover.kernels.lazy_greedy import lazy_greedy

    from nodecover.kernels.problem import Problem

    starts, users, budget = _arrays(links)

    def solve():
        size = users.max() + 1
        problem = Problem(
            0,
            starts,
            users,
            np.ones(len(users)),
            np.ones(size),
            np.zeros(size),
            np.zeros(size, np.int32),
        )
        return lazy_greedy(problem, budget)[1].sum()

    return dict(zip(("seconds", "covered"), timed(solve), strict=True))


def submodlib(links, _scratch):
    from submodlib import SetCoverFunction

    starts, users, budget = _arrays(links)

    def solve():
        sets = [set(part.tolist()) for part in np.split(users, starts[1:-1])]
        function = SetCoverFunction(n=len(sets), cover_set=sets, num_concepts=int(users.max()) + 1)
        return sum(
            gain
            for _, gain in function.maximize(budget, optimizer="LazyGreedy", show_progress=False)
        )

    return dict(zip(("seconds", "covered"), timed(solve), strict=True))


def apricot(links, _scratch):
    from apricot import MaxCoverageSelection
    from scipy.sparse import csr_matrix

    starts, users, budget = _arrays(links)

    def solve():
        matrix = csr_matrix((np.ones(len(users)), users, starts.astype(np.int32)))
        return float(MaxCoverageSelection(budget, optimizer="lazy").fit(matrix).gains.sum())

    return dict(zip(("seconds", "covered"), timed(solve), strict=True))


def paper_fitness(genes, population, individuals):
    """Seconds for the paper's fitness: filter, flatten, reduce and count, one individual at a time."""
    rows = (
        genes.join(population, "gene")
        .select("neighbours", "bits")
        .rdd.map(lambda r: (r[0], r[1][0]))
        .cache()
    )
    rows.count()

    def reached(individual):
        held = rows.filter(lambda row: row[1] >> individual & 1)
        return held.flatMap(lambda row: ((user, 1) for user in row[0])).reduceByKey(max).count()

    seconds, counts = timed(lambda: [reached(individual) for individual in range(individuals)])
    rows.unpersist()
    return seconds, counts


if __name__ == "__main__":
    yardsticks = {each.__name__: each for each in (floor, kernel, submodlib, apricot)}
    print(json.dumps(yardsticks[sys.argv[1]](*sys.argv[2:])))
