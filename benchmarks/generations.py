"""The cost of one `paper` generation, T = 64: generations.py LINKS SCRATCH LAST RDD_INDIVIDUALS"""

import json
import logging
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from measuring import timed
from yardsticks import paper_fitness

import nodecover
from nodecover.genetic.fitness import score
from nodecover.objectives import OBJECTIVES
from nodecover.pipeline import evolve, lifecycle
from nodecover.progress import log
from nodecover.store import Store


class Meter(logging.Handler):
    """The clock, the bytes shuffled and the bytes stored, each time a generation is announced."""

    def __init__(self, spark, folder):
        super().__init__()
        self.spark, self.folder, self.readings = spark, folder, []

    def emit(self, record):
        if record.msg.startswith("Generation %d"):
            executors = self.spark.sparkContext._jsc.sc().statusStore().executorList(True)
            stored = sum(file.stat().st_size for file in self.folder.rglob("part-*.parquet"))
            self.readings.append((time.monotonic(), executors.head().totalShuffleWrite(), stored))


def fitness_costs(run, last, individuals):
    population, found = run.rows.read("population", last), {}
    for name in ("reach", "mean"):
        graph = replace(run.graph, objective=OBJECTIVES[name])
        found[name] = min(timed(lambda g=graph: score(g, population, 64))[0] for _ in range(2))
    spent, counts = paper_fitness(run.graph.genes, population, individuals)
    assert counts == evolve.stored_history(run)[last][:individuals]
    return found | {"rdd": spent * 64 / individuals}


def commit_costs(spark, run, last, scratch):
    """A generation's rows, already in memory, appended with and without a transaction id."""
    tables = ("population", "fitness")
    frames = {
        t: spark.createDataFrame(run.rows.read(t, last).toArrow()).coalesce(1) for t in tables
    }

    def commit(kind, **options):
        for table, rows in frames.items():
            rows.write.format("delta").options(**options).save(
                f"{scratch}/{kind}-{table}", mode="append"
            )

    return {
        "appends": median(timed(lambda: commit("plain"))[0] for _ in range(9)),
        "commits": median(
            timed(lambda v=version: commit("once", txnAppId="bare", txnVersion=v))[0]
            for version in range(9)
        ),
    }


def main(links, scratch, last, individuals):
    spark, folder = nodecover.local_session(), Path(scratch, f"generations-{Path(links).stem}")
    log.addHandler(meter := Meter(spark, folder))
    log.setLevel(logging.INFO)
    options = {"budget": "5%", "method": "paper", "generations": last, "patience": 0}
    nodecover.run(links, objective="reach", run_id="r", store=folder, **options)
    seconds, shuffled, stored = np.diff(meter.readings, axis=0).T
    found = {
        "early": median(seconds[2:7]),  # around generation 5
        "late": median(seconds[-5:]),
        "median": median(seconds),
        "shuffled_mb": shuffled.mean() / 1e6,
        "stored_mb": stored.mean() / 1e6,
    }
    store = Store(spark, folder)
    run = lifecycle.open_run(store, store.get("r"))
    if individuals:
        found |= fitness_costs(run, last, individuals)
    else:
        found |= commit_costs(spark, run, last, scratch)
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
