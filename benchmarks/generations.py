"""The cost of one `paper` generation, T = 64: generations.py LINKS SCRATCH LAST RDD_INDIVIDUALS"""

import json
import sys
from pathlib import Path
from statistics import median

from measuring import timed
from yardsticks import paper_fitness

import nodecover
from nodecover.config import Settings
from nodecover.genetic.fitness import score
from nodecover.graph.table import Graph
from nodecover.objectives import OBJECTIVES
from nodecover.runner import evolve, lifecycle
from nodecover.store import Store


def shuffled_bytes(spark):
    executors = spark.sparkContext._jsc.sc().statusStore().executorList(True)
    return executors.head().totalShuffleWrite()


def stored_bytes(folder):
    return sum(file.stat().st_size for file in folder.rglob("*.parquet"))


def main(links, scratch, last, individuals):
    spark, folder = nodecover.local_session(), Path(scratch, f"generations-{Path(links).stem}")
    store = Store(spark, folder)
    run = lifecycle.open_run(
        store, lifecycle.start(store, links, Settings(budget="5%", method="paper", generations=0))
    )
    history, seconds, before = (
        evolve.stored_history(run),
        [],
        (shuffled_bytes(spark), stored_bytes(folder)),
    )
    for _ in range(last):
        seconds.append(timed(lambda: history.append(evolve.advance(store, run, history)))[0])
    found = {
        "early": median(seconds[2:7]),  # around generation 5
        "late": median(seconds[-5:]),
        "shuffled_mb": (shuffled_bytes(spark) - before[0]) / last / 1e6,
        "stored_mb": (stored_bytes(folder) - before[1]) / last / 1e6,
    }
    population = run.rows.read("population", last)
    if individuals:
        for name in ("reach", "mean"):
            graph = Graph(run.graph.genes, run.graph.facts, OBJECTIVES[name], run.graph.partitions)
            found[name] = min(
                timed(lambda graph=graph: score(graph, population, 64))[0] for _ in range(2)
            )
        spent, counts = paper_fitness(run.graph.genes, population, individuals)
        assert counts == history[-1][:individuals]
        found["rdd"] = spent * 64 / individuals
    else:
        frames = [
            spark.createDataFrame(f.toArrow()).coalesce(1)
            for f in (population, run.rows.read("fitness", last))
        ]

        def commit():
            for at, frame in enumerate(frames):
                frame.write.format("delta").mode("append").save(f"{scratch}/bare{at}")

        found["commits"] = median(timed(commit)[0] for _ in range(7))
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
