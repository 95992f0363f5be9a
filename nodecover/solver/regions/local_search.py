"""Local search in all regions at once. Each keeps to its share of the limits, so all keep the rules.

Two regions can go after the same uncovered user, so a round counts only if the shards' recount is
better. Once a round has made things worse, half of the regions sit out each further round, or two
regions would swap back and forth.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from nodecover.solver.choices import choice_of
from nodecover.solver.compiled import Flags, Floats
from nodecover.solver.constraints import Constraints
from nodecover.solver.friend_lists import best_lists, next_best_gains, settle_lists
from nodecover.solver.limits import BUDGET_ROWS
from nodecover.solver.list_annealing import anneal_lists
from nodecover.solver.problem import NO_CAP
from nodecover.solver.refinement import refine, visits_for
from nodecover.solver.regions.coverage import (
    COMMITTED,
    Decisions,
    RegionAction,
    RegionState,
    ScoredSelection,
    Selection,
    labels_of,
    publish,
    recount,
)
from nodecover.solver.regions.layout import LINKS, blocks_of, rules_of
from nodecover.solver.regions.rounds import (
    SELF,
    Inbox,
    Message,
    Node,
    Program,
    RoundResult,
    Rounds,
    Step,
    to_driver,
)

SEARCHES = 6  # the most rounds of swaps
PLANS = 3  # the most rounds of annealing members and lists together
BIDS = 9  # the most rounds in which lists bid for friends
# A search is not repeated once it has changed the fitness by less than this share.
MIN_CHANGE = 0.0002
LEAST_VISITS = 4  # of each link, in a round
MembersOf = Callable[[Node, Inbox], Flags]
# A search takes a region's state, its share of the slack, and a seed.
Search = Callable[[RegionState, Floats, int], RegionState]


def members_by_key(region: Node, inbox: Inbox) -> Flags:
    """Return the region's genes whose keys were sent to it as `members`."""
    keys = region.stored[SELF]["gene"]
    members = np.zeros(len(keys), np.bool_)
    members[np.searchsorted(keys, inbox.get(SELF, {}).get("members", keys[:0]))] = True
    return members


def members_in(selection: Selection) -> MembersOf:
    """Return a function that gives each region its committed genes."""
    return partial(_committed, selection.decisions)


def _committed(decisions: Decisions, region: Node, inbox: Inbox) -> Flags:
    return np.asarray(labels_of(decisions, region.number, inbox[SELF]) == COMMITTED)


def start_selection(result: RoundResult | None, members: MembersOf) -> Program[Selection]:
    """Return a selection of these members. They keep their lists, or get first ones if they have none."""
    return Selection((yield Step(result, None, partial(_open, members), (*LINKS, "gene"))))


def _open(members_of: MembersOf, region: Node, inbox: Inbox) -> Iterator[Message]:
    blocks = blocks_of(region)
    members = members_of(region, inbox)
    listed = inbox.get(SELF, {}).get("listed")
    if listed is None and blocks.has_list_limit:
        lists = choice_of(blocks, members).listed
        listed = None if lists is None else lists[0 : blocks.links]
    return _publish_with_usage(RegionState(region, blocks, members * COMMITTED, listed))


def _publish_with_usage(state: RegionState) -> Iterator[Message]:
    rules = rules_of(state.node)
    members = state.labels == COMMITTED
    yield from publish(state)
    yield to_driver(counts=rules.counts(members), spent=[rules.cost[members].sum()])


def improve(
    rounds: Rounds, task: str, selection: Selection, searches: Sequence[Search], seed: int
) -> Program[ScoredSelection]:
    """Run one of `searches` per round on the output of `start_selection`, and return the best selection.

    With no searches, this only counts the fitness.
    """
    setup = rounds.setup
    best = None
    active_share = 1.0
    previous_fitness = 0.0
    remaining = [*searches]
    for number in count():
        action: RegionAction | None = None
        if remaining and not rounds.is_late():
            search = remaining.pop(0)
            slack = setup.limits.slack(
                selection.result.summed("counts"), selection.result.total("spent")
            )
            action = partial(
                _search,
                search,
                slack,
                [*selection.result.region_reports],
                seed + number,
                active_share,
            )
        result, fitness = yield from recount(selection, action, seed + number)
        rounds.listener(task, fitness)
        if best is None or fitness > best.fitness:
            best = ScoredSelection(selection, fitness)
        elif fitness < best.fitness and setup.list_size == NO_CAP:  # a bid lowers it for a round
            active_share = 0.5
        if action is None:
            break
        # The first round of bids changes nothing yet: it only sends the lists' next best gains.
        can_stall = number > (1 if search is _bid else 0)
        if can_stall and abs(fitness - previous_fitness) <= MIN_CHANGE * fitness:
            remaining = [other for other in remaining if other is not search]
        selection = Selection(result)
        previous_fitness = fitness
    assert best is not None
    return best


def _search(
    search: Search,
    slack: Floats,
    regions: list[int],
    seed: int,
    active_share: float,
    state: RegionState,
) -> Iterator[Message]:
    """Run `search` in one region, within its share of the slack.

    The slack of a limit on numbers is divided among the regions. The money that is left goes to one
    region.
    """
    turn = (regions.index(state.node.number) + seed) % len(regions)
    share = (slack + turn) // len(regions)
    is_money = [row.per_cost > 0 for row in state.node.setup.limits.rows]
    share[is_money] = slack[is_money] if turn == len(regions) - 1 else 0
    is_active = np.random.default_rng([seed % 2**64, state.node.number]).random() < active_share
    if is_active and state.blocks.links and (state.labels == COMMITTED).any():
        state = search(state, share, seed * 65_537 + state.node.number)
    return _publish_with_usage(state)


def _region_rules(state: RegionState, share: Floats) -> Constraints:
    """Return constraints that allow what the region's members use now, plus its `share` of the slack."""
    rules = rules_of(state.node)
    limits = rules.limits
    most = (
        np.array([row.most for row in limits.rows]) - rules.usage(state.labels == COMMITTED).slack
    )
    most += share
    own = zip(limits.rules, most[BUDGET_ROWS:], strict=True)
    sizes = {"most": int(most[0]), "fewest": max(1, -int(most[1]))}
    own_rules = tuple(rule.model_copy(update={"most": allowed}) for rule, allowed in own)
    return replace(rules, limits=limits.model_copy(update=sizes | {"rules": own_rules}))


def refinement_searches(effort: float) -> list[Search]:
    return [partial(_refine, effort)] * SEARCHES


def _effort_per_round(state: RegionState) -> float:
    """Return the effort at which all regions' rounds add up to one task's search.

    It is never less than LEAST_VISITS per link, or a round would not repay moving the links.
    """
    links = state.blocks.links
    all_links = state.node.setup.links
    return (
        max(visits_for(all_links) / all_links / SEARCHES, LEAST_VISITS) * links / visits_for(links)
    )


def _refine(effort: float, state: RegionState, share: Floats, seed: int) -> RegionState:
    members = state.labels == COMMITTED
    effort = effort * _effort_per_round(state)
    return state._replace(
        labels=refine(state.blocks, _region_rules(state, share), members, effort, seed) * COMMITTED
    )


def _settle(state: RegionState, _share: Floats, _seed: int) -> RegionState:
    if state.listed is not None:
        settle_lists(state.blocks, state.labels == COMMITTED, state.listed)
    return state


def _bid(state: RegionState, share: Floats, seed: int) -> RegionState:
    """Settle the lists, and let other regions outbid a list whose next best friend is a good one."""
    state = _settle(state, share, seed)
    if state.listed is None or not state.blocks.only_best_counts:
        return state
    return state._replace(
        next_best=next_best_gains(state.blocks, state.labels == COMMITTED, state.listed)
    )


def _plan(state: RegionState, share: Floats, seed: int) -> RegionState:
    if state.listed is None:
        return _refine(1.0, state, share, seed)
    members = state.labels == COMMITTED
    rules = _region_rules(state, share)
    anneal_lists(state.blocks, rules, members, state.listed, seed, _effort_per_round(state))
    return _bid(state._replace(labels=members * COMMITTED), share, seed)


LIST_SETTLING: list[Search] = [*[_bid] * BIDS, _settle]
LIST_ANNEALING: list[Search] = [*[_plan] * PLANS, *LIST_SETTLING[-3:]]


def with_all_lists(selection: Selection) -> Program[Selection]:
    """Return a selection of all genes, in which each outsider has the list that would add most."""
    result, _ = yield from recount(selection, _list_for_outsiders)
    return Selection(result)


def _list_for_outsiders(state: RegionState) -> Iterator[Message]:
    if state.listed is not None:
        best_lists(state.blocks, state.labels == COMMITTED, state.listed)
    labels = np.full_like(state.labels, COMMITTED)
    return publish(state._replace(labels=labels), sent=np.zeros(len(labels), np.bool_))
