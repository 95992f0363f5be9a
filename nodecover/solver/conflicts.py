"""Find rules that cannot hold together, and describe them for an error message."""

from dataclasses import replace

import numpy as np

from nodecover.solver.feasibility import Feasibility
from nodecover.solver.limits import MAX_COST

INCLUDE = "--include"
BUDGET = "the budget"
GROUPS = 8  # many quotas are left out in this many groups, and not one by one
SHOWN = 4  # the most quotas that a message describes


def describe_conflict(rules: Feasibility) -> str | None:
    """Return a message that names conflicting rules, or None if some choice keeps them all."""
    if rules.is_possible:
        return None
    names, quotas = _minimal_conflict(rules)
    parts = [_describe(rules, name, names) for name in names if name not in quotas[SHOWN:]]
    if len(parts) == 1:
        return f"No choice keeps {parts[0]}. Loosen it."
    hidden = len(quotas) - SHOWN
    if hidden > 0:
        parts.append(f"and {hidden:,} more {'quotas' if hidden > 1 else 'quota'}")
    return f"These rules cannot all hold: {'; '.join(parts)}. Loosen one of them."


def _minimal_conflict(rules: Feasibility) -> tuple[list[str], list[str]]:
    """Return the names of conflicting rules of which none can be left out, and the quotas among them.

    Many quotas are left out only in groups, which takes few tries but may leave some that are not needed.
    """
    names = list(dict.fromkeys([INCLUDE, BUDGET, *(rule.name for rule in rules.limits.rules)]))
    all_quotas = {rule.name for rule in rules.limits.rules if rule.segment is not None}
    while True:
        before = names
        quotas = [name for name in names if name in all_quotas]
        size = len(quotas) // (GROUPS + 1) + 1
        groups = [[name] for name in names if name not in all_quotas]
        groups += [quotas[start : start + size] for start in range(0, len(quotas), size)]
        for group in groups:
            rest = [name for name in names if name not in group]
            if not _only(rules, rest).is_possible:
                names = rest
        if names == before:
            return names, quotas


def _only(rules: Feasibility, names: list[str]) -> Feasibility:
    """Return the problem with only the rules called `names`."""
    limits = rules.limits
    wanted = set(names)
    fewer = limits.model_copy(update={"rules": tuple(r for r in limits.rules if r.name in wanted)})
    if BUDGET not in names:
        fewer = fewer.model_copy(update={"fewest": 1, "most": int(rules.copies.sum())})
    return replace(rules.under(fewer), required=rules.required & (INCLUDE in names))


def _describe(rules: Feasibility, name: str, names: list[str]) -> str:
    limits = rules.limits
    required = rules.counts(rules.required)
    if name == BUDGET:
        at_most = "at most " if limits.fewest < limits.most else ""
        return f"the budget is {at_most}{limits.most:,} users"
    if name == INCLUDE:
        return f"--include names {required.sum():,} users"
    rows = [rule for rule in limits.rules if rule.name == name]
    if rows[0].segment is None:
        cheapest = _only(rules, names).cheapest
        assert cheapest is not None
        cost = f"{limits.money(cheapest[1]):,.15g}"
        if cheapest[1] >= MAX_COST:
            cost = f"at least {cost}"
        choice = "choice under the others" if len(names) > 1 else "choice"
        return f"{name}, as the cheapest {choice} costs {cost}"
    segment = limits.segments.index(rows[0].segment)
    available = rules.counts(np.ones_like(rules.required))
    ends = [
        f"{'at most' if row.per_segment > 0 else 'at least'} {abs(row.most):,.0f}"
        for row in rows
        if not row.per_user
    ]
    included = f", and {required[segment]:,} are included" if INCLUDE in names else ""
    return (
        f"{name}{' asks for ' + ' and '.join(ends) if ends else ''}, where {available[segment]:,} of the "
        f"{available.sum():,} active users with a churned friend are in that segment{included}"
    )
