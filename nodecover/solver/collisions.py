"""Which rules cannot hold together, in words."""

from dataclasses import replace

import numpy as np

from nodecover.solver.rulebook import Rulebook

INCLUDE, BUDGET = "--include", "the budget"


def collision(rules: Rulebook) -> str | None:
    """None if some choice keeps them all. Else it names a set from which no rule can be spared."""
    if rules.is_possible:
        return None
    names = list(dict.fromkeys([INCLUDE, BUDGET, *(rule.name for rule in rules.limits.rules)]))
    for name in names.copy():
        if not _only(rules, rest := [other for other in names if other != name]).is_possible:
            names = rest
    said = [_describe(rules, name, names) for name in names]
    if len(said) == 1:
        return f"No choice keeps {said[0]}. Loosen it."
    return f"These rules cannot all hold: {'; '.join(said)}. Loosen one of them."


def _only(rules: Rulebook, names: list[str]) -> Rulebook:
    limits = rules.limits
    kept = limits.model_copy(update={"rules": tuple(r for r in limits.rules if r.name in names)})
    if BUDGET not in names:
        kept = kept.model_copy(update={"fewest": 1, "most": len(rules.required)})
    return replace(rules.under(kept), required=rules.required & (INCLUDE in names))


def _describe(rules: Rulebook, name: str, names: list[str]) -> str:
    limits, required = rules.limits, rules.required
    if name == BUDGET:
        return f"the budget is {'at most ' * (limits.fewest < limits.most)}{limits.most:,} users"
    if name == INCLUDE:
        return f"--include names {required.sum():,} users"
    rows = [rule for rule in limits.rules if rule.name == name]
    if rows[0].segment is None:
        cheapest = _only(rules, [other for other in names if other != name]).cheapest
        assert cheapest is not None
        cost = limits.money(rules.cost[cheapest].sum())
        return f"{name}, as the cheapest choice {'under the others ' * (len(names) > 1)}costs {cost:,.15g}"
    its = np.asarray(rules.segment == limits.segments.index(rows[0].segment))
    ends = [
        f"{'at most' if row.per_segment > 0 else 'at least'} {abs(row.most):,.0f}"
        for row in rows
        if not row.per_user
    ]
    included = f", and {(its & required).sum():,} are included" if INCLUDE in names else ""
    return (
        f"{name}{' asks for ' + ' and '.join(ends) if ends else ''}, where {its.sum():,} of the "
        f"{len(its):,} active users with a churned friend are in that segment{included}"
    )
