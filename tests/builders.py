"""Turn the oracle's graphs into the product's inputs, and its results into plain values."""

import os
import subprocess
import sys
import tarfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pyarrow as pa
from oracle import rows_of

from nodecover.genetic.gene_table.blocks import block_rows, gene_vectors
from nodecover.genetic.gene_table.rows import link_arrays
from nodecover.genetic.gene_table.table import Graph, GraphFacts
from nodecover.objectives import OBJECTIVES
from nodecover.pipeline.tasks.task import SolverInput
from nodecover.session.randomness import SeededHash
from nodecover.solver.blocks import Blocks
from nodecover.solver.constraints import Constraints
from nodecover.solver.limits import Limits, campaign_limits
from nodecover.solver.problem import NO_CAP, offsets
from nodecover.store import Store

LEAN = {"SPARK_CONF_DIR": str(Path(__file__).with_name("spark"))}  # for a process that starts Spark
# The settings that users get, in place of those.
SHIPPED = {
    "spark.sql.codegen.wholeStage": "true",
    "spark.sql.codegen.factoryMode": "FALLBACK",
    "spark.sql.adaptive.enabled": "true",
    "spark.sql.shuffle.partitions": "8",
}
# As `local_session(small=True)` has it, and with no check of the classes that are loaded.
QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseParallelGC"
QUICK_START += " -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"


def links_frame(spark, rows):
    rows = rows_of(rows) if isinstance(rows, dict) else rows
    names = ("active", "churned", "probability")
    return spark.createDataFrame(pa.table(dict(zip(names, zip(*rows, strict=True), strict=False))))


def users_frame(spark, graph, people):
    rows = [(a, "active", float(cost), segment) for a, (cost, segment) in people.items()]
    rows += [(c, "churned", None, None) for c in {c for friends in graph.values() for c in friends}]
    return spark.createDataFrame(rows, "id long, status string, cost double, segment string")


def links_file(path, graph):
    path.write_text(
        "active,churned,probability\n" + "".join(f"{a},{c},{m}\n" for a, c, m in rows_of(graph))
    )
    return str(path)


def gene_table(graph, objective, worth=None, required=(), people=None):
    friends = [sorted(graph[a]) for a in graph]
    probabilities = [[float(graph[a][c]) for c in sorted(graph[a])] for a in graph]
    worths = [[float(worth[c]) if worth else 1.0 for c in row] for row in friends]
    alone = [
        sum(w * (1 if objective == "reach" else m) for w, m in zip(ws, ms, strict=True))
        for ws, ms in zip(worths, probabilities, strict=True)
    ]
    return pa.table(
        {
            "gene": list(graph),
            "active": [str(a) for a in graph],
            "required": [a in required for a in graph],
            "degree": pa.array(map(len, friends), pa.int32()),
            "strength": pa.array(alone, pa.float64()),
            "neighbours": friends,
            "probabilities": probabilities,
            "worths": worths,
            "cost": pa.array([people and people[a][0] for a in graph], pa.float64()),
            "segment": pa.array([people and people[a][1] for a in graph], pa.string()),
            "compared": pa.nulls(len(graph), pa.bool_()),
        }
    )


def as_graph(
    spark, graph, objective="reach", worth=None, required=(), partitions=1, people=None, cap=None
):
    inviters = Counter(c for friends in graph.values() for c in friends)
    facts = GraphFacts(
        active=len(graph),
        churned=len(inviters),
        links=inviters.total(),
        required=len(required),
        most_inviters=max(inviters.values()),
        top_probability=max(m for _, _, m in rows_of(graph)),
        top_worth=max(worth.values()) if worth else None,
        fingerprint="",
    )
    genes = spark.createDataFrame(gene_table(graph, objective, worth, required, people))
    return Graph(genes.repartition(partitions), facts, OBJECTIVES[objective], partitions, cap)


def as_blocks(graph, objective="reach", worth=None, max_links=10**9, cap=None, list_size=None):
    """Return blocks with the genes in the order of `graph`, and the users in that of `friends_of`."""
    friends = oracle.friends_of(graph)
    links = rows_of(graph)
    whole = Blocks.of(
        OBJECTIVES[objective],
        offsets(np.array([len(row) for row in graph.values()])),
        np.array([friends.index(c) for _, c, _ in links], np.int32),
        np.array([m for _, _, m in links]),
        np.array([float(worth[c]) if worth else 1.0 for c in friends]),
        cap or NO_CAP,
        list_size or NO_CAP,
    )
    small = replace(whole, max_links=max_links)
    terms = None if whole.terms is None else small.copy_of(whole.terms)
    return replace(small, users=small.copy_of(whole.users), terms=terms)


def exactly(budget):
    return Limits(fewest=budget, most=budget)


def as_limits(graph, rules):
    return campaign_limits(rules.budget or len(graph), rules.spend, rules.quota_options())


def as_constraints(graph, rules):
    limits = as_limits(graph, rules)
    people = rules.people or dict.fromkeys(graph, (0, None))
    names = [people[a][1] if people[a][1] in limits.segments else None for a in graph]
    return Constraints(
        limits,
        np.isin(list(graph), rules.include),
        np.rint([people[a][0] / (limits.cost_step or np.inf) for a in graph]),
        np.array([[*limits.segments, None].index(name) for name in names], np.int32),
    )


def as_solver_input(table, limits, max_links=10**9, list_size=None):
    blocks = collected(
        block_rows(gene_vectors(table.genes, [*link_arrays(table)], limits, SeededHash(0)))
    )
    return SolverInput(table, blocks.repartition(table.partitions), limits, max_links, list_size)


def as_population(spark, individuals):
    words = -(-len(individuals) // 64)
    packed = Counter()
    for i, members in enumerate(individuals):
        for gene in members:
            packed[gene] += 1 << i

    def signed(word):
        return (word + 2**63) % 2**64 - 2**63

    bits = [[signed(value >> 64 * w) for w in range(words)] for value in packed.values()]
    return spark.createDataFrame(pa.table({"gene": list(packed), "bits": bits}))


def as_sets(population, size):
    rows = population.collect()
    return [{row.gene for row in rows if row.bits[i // 64] >> i % 64 & 1} for i in range(size)]


def collected(rows):
    """Materialize a few rows by passing them through the driver."""
    return rows.sparkSession.createDataFrame(rows.toArrow())


def unpacked(name, folder):
    with tarfile.open(Path(__file__).parent / "fixtures" / f"{name}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return str(folder)


def execute(spark, store, statement, table):
    spark.sql(statement.format(Store(spark, store).tables.sql_name(table))).collect()


def picks(result):
    return {row.active for row in result.chosen.collect()}


def trace(result):
    """Return the history, the chosen users and the lists: all that must repeat exactly."""
    history = [row[1:5] for row in result.history.collect()]
    lists = sorted(tuple(map(str, row)) for row in result.lists.collect())
    return history, sorted((row.rank, str(row.active)) for row in result.chosen.collect()), lists


def clean_environment(**more):
    """Return this process's variables, without those that its Spark session has set."""
    skip = ("PYSPARK_", "SPARK_")
    return {k: v for k, v in os.environ.items() if not k.startswith(skip)} | more


def cli(*arguments, cwd=None, python=sys.executable, **environment):
    command = [str(python), "-m", "nodecover", *map(str, arguments)]
    env = clean_environment(**environment)
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=900)
