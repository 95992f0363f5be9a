"""What nodecover is measured against. Each runs as a process: yardsticks.py NAME LINKS SCRATCH"""

import json
import sys
import tracemalloc
from pathlib import Path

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


def floor_of_log(log, scratch):
    """The least that any Spark job on this log does."""
    file_format = "delta" if Path(log, "_delta_log").exists() else "parquet"
    events = nodecover.local_session().read.format(file_format).load(log)
    pairs = events.groupBy("who", "whom").agg({"time": "max"}).toDF("who", "whom", "last")
    pairs.write.format("delta").mode("overwrite").save(f"{scratch}/floor")
    return {}


def _arrays(links):
    table = pq.read_table(links, columns=["active", "churned"]).sort_by("active")
    active = table["active"].to_numpy()
    starts = np.concatenate(([0], np.flatnonzero(np.diff(active)) + 1, [len(active)]))
    users = table["churned"].combine_chunks().dictionary_encode().indices.to_numpy().copy()
    return starts, users, (len(starts) - 1) // 20


def _problem(starts, users, budget):
    from nodecover.objectives import REACH
    from nodecover.solver.blocks import Blocks
    from nodecover.solver.constraints import Constraints

    blocks = Blocks.of(REACH, starts, users, None, np.ones(users.max() + 1))
    return blocks, Constraints.of_budget(budget, np.zeros(blocks.genes, np.bool_))


def kernel(links, _scratch):
    """Our lazy greedy, from the same arrays as the other libraries get, with Numba's start."""
    from nodecover.solver.greedy import greedy

    arrays = _arrays(links)
    seconds, picks = timed(lambda: greedy(*_problem(*arrays)))
    again, _ = timed(lambda: greedy(*_problem(*arrays)))
    return {"seconds": seconds, "again": again, "covered": picks.gains.sum()}


def memory(links, _scratch):
    """Each kernel's peak in bytes a link, with the graph and all that there is per user."""
    from nodecover.solver.choices import greedy_choice
    from nodecover.solver.pricing import relax
    from nodecover.solver.refinement import refine

    starts, users, budget = _arrays(links)
    start, peaks = greedy_choice(*_problem(starts, users, budget)).members, {}
    for name, work in {
        "greedy": greedy_choice,
        "prices": lambda *problem: relax(*problem, start, 0, 11),
        "refinement": lambda *problem: refine(*problem, start, 0.1, 0),
    }.items():
        work(*_problem(starts, users, budget))  # loading the compiled code is no part of it
        tracemalloc.start()
        work(*_problem(starts.copy(), users.copy(), budget))
        peaks[name] = tracemalloc.get_traced_memory()[1] / len(users)
        tracemalloc.stop()
    return peaks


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
    yardsticks = {each.__name__: each for each in (floor, floor_of_log, kernel, memory, submodlib)}
    print(json.dumps(yardsticks[sys.argv[1]](*sys.argv[2:])))
