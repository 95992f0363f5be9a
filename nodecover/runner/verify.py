"""Audit a run from its stored rows: recount, and replay every generation from the one before."""

from dataclasses import dataclass, field

from pyspark.sql import DataFrame

from nodecover.errors import StoreError
from nodecover.genes import build
from nodecover.genetic import bitset
from nodecover.genetic.fitness import score
from nodecover.genetic.selection import fittest
from nodecover.progress import phase
from nodecover.runner import evolve, finish
from nodecover.runner.context import Run
from nodecover.search.bound import upper_bound
from nodecover.store import RunRecord, RunStore, Store


@dataclass(frozen=True)
class Verification:
    run_id: str
    generations: int  # how many were recounted
    problems: list[str]

    @property
    def ok(self) -> bool:
        return not self.problems


@dataclass(frozen=True)
class _Auditor(RunStore):
    """Stands in for the store while a run is replayed: it compares where the run wrote."""

    problems: list[str] = field(default_factory=list)

    def write(self, table: str, step: int, rows: DataFrame) -> None:
        if _differ(self.read(table, step), rows):
            self.problems.append(f"{table} at step {step} differs from its replay")


def _differ(stored: DataFrame, rows: DataFrame) -> bool:
    # Two machines' `exp` may differ in the last digit, so doubles are compared as floats.
    cells = [f"CAST({n} AS {kind.replace('double', 'float')}) AS {n}" for n, kind in stored.dtypes]
    signed = rows.selectExpr(*cells, "1 AS side").union(stored.selectExpr(*cells, "-1 AS side"))
    return not signed.groupBy(*stored.columns).sum("side").where("`sum(side)` != 0").isEmpty()


def verify(store: Store, record: RunRecord) -> Verification:
    rows = _Auditor(store.tables, record.run_key, record.run_id)
    run, problems = Run(record, rows), rows.problems
    with phase("Checking the graph"):
        if problem := _check_graph(run):
            return Verification(record.run_id, 0, [problem])
    try:
        history = evolve.stored_history(run)
    except StoreError as error:
        return Verification(record.run_id, 0, [str(error)])
    for generation in range(record.first_kept, len(history)):
        with phase(f"Checking generation {generation}"):
            problems += _check_generation(run, generation, history)
    if record.outcome and not problems:
        with phase("Checking the result"):
            problems += _check_result(run, history)
    return Verification(record.run_id, len(history) - record.first_kept, problems)


def _check_graph(run: Run) -> str | None:
    genes, facts = run.rows.read("genes", 0), run.record.graph
    found = build.summarise(genes).collect()[0]
    if (found.fingerprint, found.links) != (facts.fingerprint, facts.links):
        return "the stored graph does not match its fingerprint"
    users = run.rows.read("churned_users", 0).select("node", "inviters", "worth")
    if _differ(users, build.churned_users(genes, None, facts.top_worth is not None)):
        return "churned_users does not match the stored graph"
    return None


def _check_generation(run: Run, generation: int, history: list[list[float]]) -> list[str]:
    population, name = run.rows.read("population", generation), f"generation {generation}"
    widths = population.selectExpr("size(bits)").distinct().collect()
    if [row[0] for row in widths] != [bitset.words_for(run.size)]:
        return [f"{name} has missing or malformed bits"]
    problems = []
    if set(bitset.sizes(bitset.unpack(population), run.size)) != {run.budget}:
        problems.append(f"{name} has an individual whose size is not {run.budget}")
    recounted = score(run.graph, population, run.size)
    if wrong := [
        i for i, fitness in enumerate(history[generation]) if not _same(fitness, recounted[i])
    ]:
        stored, found = history[generation][wrong[0]], recounted[wrong[0]]
        problems.append(
            f"{name}, individual {wrong[0]}: fitness {stored} is stored, {found} recounted"
        )
    if problems or generation == run.record.first_kept > 0:  # its parents have been pruned
        return problems
    if generation == 0:
        replayed, births = evolve.first_generation(run)
    else:
        replayed, births = evolve.later_generation(run, generation, history[generation - 1])
    run.rows.write("population", generation, replayed)
    stored_rows = run.rows.read("fitness", generation).orderBy("individual").collect()
    if [evolve.Birth(row.origin, row.parent, row.other_parent) for row in stored_rows] != births:
        problems.append(f"{name} has other parents or origins than its replay")
    return problems


def _check_result(run: Run, history: list[list[float]]) -> list[str]:
    outcome = run.record.outcome
    assert outcome is not None
    if outcome.generation >= len(history):
        return [f"generation {outcome.generation}, which gave the result, is missing"]
    if outcome.generation < run.record.first_kept:
        return []
    fitness, problems = history[outcome.generation], finish.broken_rules(run, outcome.generation)
    members = bitset.members(run.rows.read("population", outcome.generation), fittest(fitness))
    run.rows.write("chosen", outcome.generation, finish.chosen_rows(run, members))
    run.rows.write("lists", outcome.generation, finish.list_rows(run, members))
    if not _same(outcome.fitness, max(fitness)):
        problems.append(
            f"the result's fitness is {outcome.fitness}, its individual's {max(fitness)}"
        )
    if outcome.covered != run.rows.read("lists", outcome.generation).where("lead").count():
        problems.append(f"the lists do not cover {outcome.covered} friends")
    if outcome.upper_bound is not None:
        proved = upper_bound(
            run.whole_graph, run.rows.read("prices", 0), run.budget, run.settings.list_size
        )
        if not _same(max(proved, outcome.fitness), outcome.upper_bound):
            problems.append(
                f"the stored prices prove a bound of {proved}, not {outcome.upper_bound}"
            )
    return problems


def _same(one: float, other: float) -> bool:
    """Equal but for the last digits, in which two JVMs' `exp` may differ."""
    return abs(one - other) <= 1e-12 * max(abs(one), abs(other))
