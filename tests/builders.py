"""Oracle graphs as the product's inputs."""

import json
import os
import subprocess
import sys
from collections import Counter

import pyarrow as pa
from oracle import rows_of

from nodecover.genes.table import Graph, GraphFacts
from nodecover.objectives import OBJECTIVES
from nodecover.search.subproblem import load


def links_frame(spark, rows):
    rows = rows_of(rows) if isinstance(rows, dict) else rows
    names = ("active", "churned", "probability")
    return spark.createDataFrame(pa.table(dict(zip(names, zip(*rows, strict=True), strict=False))))


def links_file(path, graph):
    path.write_text(
        "active,churned,probability\n" + "".join(f"{a},{c},{m}\n" for a, c, m in rows_of(graph))
    )
    return str(path)


def gene_table(graph, objective, worth=None, required=()):
    friends = [sorted(graph[a]) for a in graph]
    chances = [[float(graph[a][c]) for c in sorted(graph[a])] for a in graph]
    worths = [[float(worth[c]) if worth else 1.0 for c in row] for row in friends]
    alone = [
        sum(w * (1 if objective == "reach" else m) for w, m in zip(ws, ms, strict=True))
        for ws, ms in zip(worths, chances, strict=True)
    ]
    return pa.table(
        {
            "gene": list(graph),
            "active": [str(a) for a in graph],
            "required": [a in required for a in graph],
            "degree": pa.array(map(len, friends), pa.int32()),
            "strength": pa.array(alone, pa.float64()),
            "neighbours": friends,
            "probabilities": chances,
            "worths": worths,
        }
    )


def as_graph(spark, graph, objective="reach", worth=None, required=(), partitions=1):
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
    genes = spark.createDataFrame(gene_table(graph, objective, worth, required))
    return Graph(genes.repartition(partitions), facts, OBJECTIVES[objective], partitions)


def as_problem(graph, objective, worth=None):
    return load(gene_table(graph, objective, worth).sort_by("gene"), OBJECTIVES[objective]).problem


def as_population(spark, individuals):
    words = -(-len(individuals) // 64)
    packed = Counter()
    for i, members in enumerate(individuals):
        for gene in members:
            packed[gene] += 1 << i
    signed = lambda word: (word + 2**63) % 2**64 - 2**63  # noqa: E731
    bits = [[signed(value >> 64 * w) for w in range(words)] for value in packed.values()]
    return spark.createDataFrame(pa.table({"gene": list(packed), "bits": bits}))


def as_sets(population, size):
    rows = population.collect()
    return [{row.gene for row in rows if row.bits[i // 64] >> i % 64 & 1} for i in range(size)]


def collected(_step, rows):
    """A checkpoint that goes through the driver, for graphs of a few rows."""
    return rows.sparkSession.createDataFrame(rows.toArrow())


def picks(result):
    return {row.active for row in result.chosen.collect()}


def trace(result):
    """Everything that must repeat exactly."""
    history = [row[1:5] for row in result.history.collect()]
    lists = sorted(tuple(map(str, row)) for row in result.lists.collect())
    return history, sorted((row.rank, str(row.active)) for row in result.chosen.collect()), lists


def clean_environment(**more):
    """Without what a session in this process has set."""
    skip = ("PYSPARK_", "SPARK_")
    return {k: v for k, v in os.environ.items() if not k.startswith(skip)} | more


def cli(*arguments, cwd=None, python=sys.executable, **environment):
    command = [str(python), "-m", "nodecover", *map(str, arguments)]
    env = clean_environment(**environment)
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=900)


def cli_json(*arguments, **keywords):
    done = cli(*arguments, "--json", **keywords)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
