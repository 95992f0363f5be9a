"""Which rules cannot hold together, in words."""

from dataclasses import replace

import numpy as np

from nodecover.solver.limits import DEAREST
from nodecover.solver.tariff import Tariff

INCLUDE, BUDGET = "--include", "the budget"
GROUPS, SHOWN = 8, 4  # quotas are spared in so many groups at a time, and so many are described


def collision(rules: Tariff) -> str | None:
    """None if some choice keeps them all. Else it names a set from which no rule can be spared.

    Among many quotas it is only no group that can be spared, which takes few tries to find.
    """
    if rules.is_possible:
        return None
    names = list(dict.fromkeys([INCLUDE, BUDGET, *(rule.name for rule in rules.limits.rules)]))
    is_quota = {rule.name for rule in rules.limits.rules if rule.segment is not None}.__contains__
    before: list[str] = []
    while names != before:
        before, quotas = names, [*filter(is_quota, names)]
        size = len(quotas) // (GROUPS + 1) + 1
        groups = [[name] for name in names if not is_quota(name)]
        for group in groups + [quotas[at : at + size] for at in range(0, len(quotas), size)]:
            if not _only(rules, rest := [name for name in names if name not in group]).is_possible:
                names = rest
    more = len(quotas) - SHOWN
    said = [_describe(rules, name, names) for name in names if name not in quotas[SHOWN:]]
    if len(said) == 1:
        return f"No choice keeps {said[0]}. Loosen it."
    said += [f"and {more:,} more quota{'s' * (more > 1)}"] * (more > 0)
    return f"These rules cannot all hold: {'; '.join(said)}. Loosen one of them."


def _only(rules: Tariff, names: list[str]) -> Tariff:
    limits, wanted = rules.limits, set(names)
    kept = limits.model_copy(update={"rules": tuple(r for r in limits.rules if r.name in wanted)})
    if BUDGET not in names:
        kept = kept.model_copy(update={"fewest": 1, "most": int(rules.copies.sum())})
    return replace(rules.under(kept), required=rules.required & (INCLUDE in names))


def _describe(rules: Tariff, name: str, names: list[str]) -> str:
    limits, required = rules.limits, rules.counts(rules.required)
    if name == BUDGET:
        return f"the budget is {'at most ' * (limits.fewest < limits.most)}{limits.most:,} users"
    if name == INCLUDE:
        return f"--include names {required.sum():,} users"
    rows = [rule for rule in limits.rules if rule.name == name]
    if rows[0].segment is None:
        cheapest = _only(rules, names).cheapest
        assert cheapest is not None
        costs = "at least " * (cheapest[1] >= DEAREST) + f"{limits.money(cheapest[1]):,.15g}"
        return (
            f"{name}, as the cheapest choice {'under the others ' * (len(names) > 1)}costs {costs}"
        )
    at, every = limits.segments.index(rows[0].segment), rules.counts(np.ones_like(rules.required))
    ends = [
        f"{'at most' if row.per_segment > 0 else 'at least'} {abs(row.most):,.0f}"
        for row in rows
        if not row.per_user
    ]
    included = f", and {required[at]:,} are included" if INCLUDE in names else ""
    return (
        f"{name}{' asks for ' + ' and '.join(ends) if ends else ''}, where {every[at]:,} of the "
        f"{every.sum():,} active users with a churned friend are in that segment{included}"
    )
