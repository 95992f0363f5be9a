"""The back end of a plan: the solver on arrays in this process, with no generations and no store."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.campaign.ordering import with_leads, with_ranks
from nodecover.config import Settings
from nodecover.objectives import OBJECTIVES
from nodecover.pipeline import steps
from nodecover.pipeline.ingest import refusals
from nodecover.pipeline.ingest.probabilities import with_objective
from nodecover.pipeline.ingest.record import limits_for, new_record
from nodecover.pipeline.memory.compiling import compiling
from nodecover.pipeline.memory.graph import ArrayGraph, hash_keys
from nodecover.pipeline.steps import Backend, Best, Bound, Finished, FirstChoices, Usage
from nodecover.pipeline.stopping import gap_to
from nodecover.session.capacity import available_cores
from nodecover.session.randomness import SeededHash
from nodecover.solver import choices
from nodecover.solver.blocks import Blocks
from nodecover.solver.bound import prove
from nodecover.solver.choices import ALL_LISTS, START, Choice
from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.conflicts import describe_conflict
from nodecover.solver.constraints import Constraints
from nodecover.solver.deadline import Deadline
from nodecover.solver.greedy import greedy
from nodecover.solver.limits import MAX_COST
from nodecover.solver.problem import NO_CAP, offsets
from nodecover.solver.refinement import refine
from nodecover.store import formats

_ID_TYPES = {"bigint": pa.int64(), "string": pa.string()}


class InMemory(Backend):
    """After `solved`, `record` has the outcome, and the methods for rows have the result."""

    # Set by the steps, in this order:
    _choices: dict[str, Choice]
    _listed_blocks: Blocks  # the graph in which each gene has only the links of its list
    _is_listed: Flags  # for each link of the whole graph
    _best: Choice
    genes: Integers  # the chosen, in the order of the budget curve
    gains: Floats
    _links: Integers  # those on their lists

    def __init__(self, graph: ArrayGraph, settings: Settings) -> None:
        self.graph = graph
        self.settings = with_objective(settings, graph.report)
        self.record = new_record(self.settings, graph.facts(), graph.report, graph.evidence)
        self._seeded_hash = SeededHash(settings.seed)
        self._blocks = blocks_of(graph, self.settings)
        self._rules = rules_of(graph, self.settings)

    def solved(self) -> "InMemory":
        most_friends = int(np.diff(self.graph.starts).max())
        refusals.check_graph(
            self.graph.report.source, self.settings, self.record.graph, most_friends
        )
        refusals.check_rules(self.record.limits, self.conflict_of_rules)
        with compiling(self.settings.method == "memetic") as self._wait_for_compiler:
            outcome = steps.solve(self)
        self.record = self.record.model_copy(update={"status": "finished", "outcome": outcome})
        return self

    def conflict_of_rules(self) -> str | None:
        return describe_conflict(self._rules.feasibility)

    def first_choices(self) -> FirstChoices:
        # This is `seeded_hash.uniform("gene")` but for its scale, so a run draws the same users.
        bits = hash_keys(self._seeded_hash.of("random").text, self.graph.keys).view(np.uint64)
        drawn = self._rules.in_order((bits >> np.uint64(12)).astype(np.float64))
        self._choices = choices.first_choices(
            self._blocks,
            self._rules,
            self.settings.method,
            drawn,
            self.graph.compared,
            self._seeded_hash.of("pages").seed,
        )
        lists = self._choices.get(ALL_LISTS, self._choices[START])
        self._listed_blocks, self._is_listed = _cut_to_lists(self._blocks, lists)
        fitness = {name: choice.fitness for name, choice in self._choices.items()}
        return FirstChoices(fitness, self._blocks.deadline.was_reached)

    def prove(self, choices: FirstChoices) -> float | None:
        start = self._choices[START]
        has_worth = self.graph.worths is not None
        return prove(self._blocks, self._rules, start.members, start.fitness, has_worth).bound

    def beside(self, work: Bound) -> AbstractContextManager[Bound]:
        bound = work()
        return nullcontext(lambda: bound)

    def search(self, choices: FirstChoices, bound: Bound) -> Best:
        self._best = self._choices[START]
        upper_bound = bound()
        is_near = (
            upper_bound is not None
            and gap_to(upper_bound, self._best.fitness) <= self.settings.tolerance
        )
        if self.settings.method == "memetic" and not is_near:
            self._wait_for_compiler()
            self._best = self._refined(self._best)
        reason = "time_limit" if self._blocks.deadline.was_reached else "complete"
        return Best(0, self._best.fitness, reason, choices.fitness)

    def _refined(self, start: Choice) -> Choice:
        """Return the best of several local searches. Kernels release the GIL, so two run at once."""
        blocks = self._listed_blocks
        seeds = [
            self._seeded_hash.of("refine").of(n).seed for n in range(self.settings.refinements)
        ]
        search = partial(refine, blocks, self._rules, start.members, self.settings.effort)
        with ThreadPoolExecutor(min(2, available_cores())) as pool:
            results = [choices.choice_of(blocks, members) for members in pool.map(search, seeds)]
        return choices.best_of(start, *results)

    def finish(self, best: Best) -> Finished:
        graph, members = self.graph, self._best.members
        self.genes, gains, _ = choices.in_greedy_order(
            self._listed_blocks, members, self._rules.effective_cost
        )
        gains[np.abs(gains) <= 1e-14 * best.fitness / len(gains)] = 0  # only rounding errors
        self.gains = gains
        links = np.flatnonzero(np.repeat(members, self._blocks.degrees) & self._is_listed)
        if formats.lists_only_likely_friends(self.record):
            links = links[self._probabilities(links) * graph.worth[graph.users[links]] > 0]
        self._links = links
        reached = np.maximum.accumulate(np.cumsum(gains))
        prefixes = [1 + int(np.argmax(reached >= t)) for t in steps.prefix_targets(best.fitness)]
        chosen = steps.chosen_figures(
            self.record.limits, len(gains), int((gains <= 0).sum()), prefixes, self._usage(members)
        )
        return Finished(chosen, len(np.unique(graph.users[links])), {})

    def usage_of_compared(self) -> tuple[Usage, bool]:
        compared = self.graph.compared
        return self._usage(compared), bool(compared[self.graph.required].all())

    def _usage(self, members: Flags) -> Usage:
        return Usage(self._rules.counts(members), self._rules.cost[members].sum())

    def _probabilities(self, links: Integers) -> Floats:
        probabilities = self.graph.probabilities
        return np.ones(len(links)) if probabilities is None else probabilities[links]

    def paying_budget(self, value: float, cost: float) -> int:
        """Return the budget at which greedy's value less its cost is highest, or 0 for a loss."""
        blocks, required = blocks_of(self.graph, self.settings), self.graph.required
        gains = greedy(blocks, Constraints.of_budget(blocks.genes, required)).gains
        return int(required.sum() + np.append(0, np.cumsum(value * gains - cost)).argmax())

    def comeback_rate(self) -> float | None:
        """Return the share of the listed friends who would come back uninvited, if it is learned."""
        if self.graph.worth_factors is None or not len(self._links):
            return None
        factor = float(self.graph.worth_factors[np.unique(self.graph.users[self._links])].mean())
        return 1 - factor if self.graph.report.probabilities == "series" else factor

    def chosen_rows(self) -> pa.Table:
        """Return `(active, rank, gain)`."""
        active = self.graph.active.take(self.genes).cast(_ID_TYPES[self.graph.report.id_types[0]])
        return pa.table({"active": active, "rank": np.arange(len(active)) + 1, "gain": self.gains})

    def curve_rows(self) -> pa.Table:
        """Return `(users, fitness)` of the first so many chosen users, and under a spend `spent`."""
        rows = {"users": np.arange(len(self.genes)) + 1, "fitness": np.cumsum(self.gains)}
        if self.record.limits.cost_step:
            rows["spent"] = np.cumsum(np.array(self.graph.costs)[self.genes])
        return pa.table(rows)

    def list_rows(self) -> pa.Table:
        """Return `(active, churned, rank)`, and any `probability` as the view `friend_lists` has it."""
        graph, links = self.graph, self._links
        genes = np.searchsorted(graph.starts, links, "right") - 1
        users = graph.users[links]
        unranked = {
            "gene": genes,
            "degree": np.bincount(genes)[genes],
            "churned": graph.nodes[users],
            "user": users,
            "probability": self._probabilities(links),
            "worth": graph.worth[users],
            "tie_break": hash_keys(graph.keys[genes], graph.nodes[users]),
        }
        ranked = with_ranks(with_leads(pa.table(unranked), self.settings.max_invites))
        active_type, churned_type = (_ID_TYPES[kind] for kind in graph.report.id_types)
        rows = {
            "active": graph.active.take(ranked["gene"]).cast(active_type),
            "churned": graph.churned.take(ranked["user"]).cast(churned_type),
            "rank": ranked["rank"],
        }
        if graph.worth_factors is not None:
            factors = graph.worth_factors[ranked["user"].to_numpy()]
            rows["probability"] = pc.multiply(ranked["probability"], factors)
        elif graph.probabilities is not None:
            rows["probability"] = ranked["probability"]
        return pa.table(rows).sort_by([("active", "ascending"), ("rank", "ascending")])


def blocks_of(graph: ArrayGraph, settings: Settings) -> Blocks:
    max_invites = min(settings.max_invites or NO_CAP, NO_CAP)
    list_size = min(settings.list_size or NO_CAP, NO_CAP)
    arrays = graph.starts, graph.users, graph.probabilities, graph.worth
    blocks = Blocks.of(OBJECTIVES[settings.objective], *arrays, max_invites, list_size)
    deadline = Deadline(time.time() + (settings.time_limit or math.inf))
    return replace(blocks, deadline=deadline, effort=settings.effort)


def rules_of(graph: ArrayGraph, settings: Settings) -> Constraints:
    limits = limits_for(settings, len(graph.keys))
    rules = replace(Constraints.of_budget(limits.most, graph.required), limits=limits)
    if limits.cost_step:
        cost = np.array(graph.costs) / limits.cost_step
        rules = replace(rules, cost=np.rint(np.minimum(cost, MAX_COST)))
    if limits.segments:
        places = pc.index_in(graph.segments, pa.array(limits.segments))
        rules = replace(rules, segment=np.array(places.fill_null(len(limits.segments))))
    return rules


def _cut_to_lists(blocks: Blocks, lists: Choice) -> tuple[Blocks, Flags]:
    """Return the graph in which a gene has only the links of its list, and which links those are."""
    if lists.listed is None:
        return blocks, np.ones(blocks.links, np.bool_)
    is_listed = lists.listed[0 : blocks.links] & np.repeat(lists.members, blocks.degrees)
    users = blocks.users[0 : blocks.links][is_listed]
    terms = None if blocks.terms is None else blocks.terms[0 : blocks.links][is_listed]
    starts = offsets(is_listed)[blocks.starts]
    return replace(blocks, starts=starts, users=users, terms=terms, list_size=NO_CAP), is_listed
