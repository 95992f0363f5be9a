"""The primal side of the bound: the best choice for given offers, and fractions that approach it.

Each rule has a price, which every gene pays for what it uses and which the bound gets back for all that
the rule allows. That is valid at any prices (Lagrange), and at the right ones it is the fractional
knapsack of a spend, or the best pick under quotas. The prices are the multipliers of the projection of
the fractions onto the rules.
"""

import numpy as np

from nodecover.solver.compiled import Flags, Floats, Singles, inlined, kernel
from nodecover.solver.constraints import Constraints, Usage, use_of
from nodecover.solver.limits import BUDGET_ROWS


class Fractions:
    """A fraction in 0..1 for each gene, which a step raises by its offer divided by `inverse_step`."""

    def __init__(self, rules: Constraints, members: Flags) -> None:
        self._rules = rules
        self.usage = rules.usage(rules.required)
        self.scaled_prices = np.zeros(len(self.usage.slack))  # per limit: price / inverse_step
        self._size = int((members & ~rules.required).sum())
        self.values = members.astype(np.float32)
        self.inverse_step = 0.0

    @property
    def rule_prices(self) -> Floats:
        return self.scaled_prices[BUDGET_ROWS:] * self.inverse_step

    def set_inverse_step(self, inverse_step: float) -> None:
        """Change the step size, and keep the prices as they are."""
        self.scaled_prices *= self.inverse_step / inverse_step
        self.inverse_step = inverse_step

    def best_value(self, offers: Floats) -> float:
        """Return an upper bound on the sum of the offers to any choice that keeps the rules."""
        rules = self._rules
        prices = self.rule_prices
        slack = self.usage.slack
        net = offers[~rules.fixed]
        if prices.any():
            net -= self.charges(np.append(np.zeros(BUDGET_ROWS), prices))[~rules.fixed]
        if rules.limits.may_stop:  # nobody need be chosen at a loss
            np.maximum(net, 0, out=net)
        paid = _sum_of_best(net, int(slack[0]))
        return float(offers[rules.required].sum() + paid + (prices * slack[BUDGET_ROWS:]).sum())

    def margin(self, offers: Floats) -> float:
        """Return the lowest offer in a choice by offers that is as large as the starting choice."""
        if not self._size:
            return 0.0
        free = offers[~self._rules.fixed]
        free.partition(-self._size)
        return float(free[-self._size])

    def near(self, offers: Floats) -> Flags:
        """Return the genes whose fraction is, or may soon be, above zero."""
        threshold = 0.6 * self.inverse_step * self.charges(self.scaled_prices)
        return (offers >= threshold) | (self.values > 0)

    def charges(self, prices: Floats) -> Floats:
        """Return what each gene pays at these prices of the limits. Without rules it is one number."""
        usage = self.usage
        # A matrix product would use BLAS, whose rounding depends on the processor.
        per_segment: Floats = (prices[:, None] * usage.weights).sum(0)
        if not self._rules.limits.rules:  # one charge for all
            return per_segment
        return np.asarray(per_segment[usage.segment] + (prices * usage.per_cost).sum() * usage.cost)

    def move(self, offers: Floats, near: Flags) -> Singles:
        """Take a projected step, and return the fractions as they would be after one more like it."""
        genes = near & ~self._rules.fixed
        indices = np.flatnonzero(genes)  # several times quicker than the flags, as an index
        targets = offers[indices]
        targets /= self.inverse_step
        targets += self.values[indices]
        project(self.usage.among(genes), targets, self.scaled_prices)
        extrapolated = np.negative(self.values)
        self.values[indices] = np.clip(targets, 0, 1, out=targets)
        extrapolated += self.values
        extrapolated += self.values
        return extrapolated


def _sum_of_best(values: Floats, count: int) -> float:
    """Return the sum of the `count` largest values.

    They are added in their own order, since the order that `partition` leaves depends on the processor.
    """
    if not 0 < count < len(values):
        return float(values.sum()) if count else 0.0
    least = np.partition(values, -count)[-count]
    above = values > least
    return float(values.sum(where=above) + least * (count - above.sum()))


@kernel
def project(usage: Usage, targets: Floats, scaled_prices: Floats) -> None:
    """Lower the targets, one limit at a time, until they keep the limits when clipped to 0..1."""
    for limit in range(len(scaled_prices)):
        _subtract(usage, limit, targets, scaled_prices[limit])
    for _ in range(1 if len(scaled_prices) == BUDGET_ROWS else 8):
        for limit in range(len(scaled_prices)):
            change = _price_change(usage, limit, targets, -scaled_prices[limit])
            _subtract(usage, limit, targets, change)
            scaled_prices[limit] += change


@inlined
def _subtract(usage: Usage, limit: int, targets: Floats, price: float) -> None:
    if not price:
        return
    for gene in range(len(targets)):
        targets[gene] -= price * use_of(usage, limit, gene)


@inlined
def _price_change(usage: Usage, limit: int, targets: Floats, least: float) -> float:
    """Return the change of a limit's price at which it just holds, by Newton's method in a bracket."""
    price = 0.0
    low = -np.inf
    high = np.inf
    step = 1.0 / max(1.0, abs(usage.slack[limit]))
    for _ in range(100):
        excess = -usage.slack[limit]
        slope = 0.0
        for gene in range(len(targets)):
            used = use_of(usage, limit, gene)
            target = targets[gene] - price * used
            excess += used * min(1.0, max(0.0, target))
            slope += used * used * ((target > 0) & (target < 1))
        if abs(excess) <= 1e-7 * max(1.0, abs(usage.slack[limit])) or (
            excess < 0 and price == least
        ):
            return price
        low, high = (price, high) if excess > 0 else (low, price)
        if not slope:
            step *= 2
        price = max(least, price + (excess / slope if slope else step * np.sign(excess)))
        if not low < price < high:
            price = (low + high) / 2
    return 0.0
