"""Buckets of genes, which let the driver choose among any number of genes and keep the rules exactly.

The regions offer genes in buckets of one size, each with similar genes of one segment. A bucket counts
as one gene of a small problem, whose limits are what the selected genes outside the buckets leave over.
Selected and unselected genes never share a bucket, so that problem always has a solution. On a small
graph a bucket is one gene.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.constraints import Constraints
from nodecover.solver.limits import BUDGET_ROWS, Limits
from nodecover.solver.regions.coverage import COMMITTED, FIRST_BUCKET, OUT, TENTATIVE, Decisions
from nodecover.solver.regions.rounds import Arrays, RoundResult
from nodecover.solver.sorting import order_by

MAX_BUCKETS = 32_768  # in a round, plus a few per region; their labels must fit 16 bits


def size_for(genes: float) -> int:
    """Return the bucket size that puts this many genes into at most MAX_BUCKETS buckets."""
    return max(1, math.ceil(genes / MAX_BUCKETS))


def by_segment(rules: Constraints, genes: Flags, keys: NDArray[Any]) -> Iterator[Integers]:
    """Return each segment's `genes`, sorted by falling key and then by number."""
    order = np.flatnonzero(genes)
    order = order[order_by(rules.segment[order], -keys[order])]
    return iter(np.split(order, np.cumsum(rules.counts(genes))[:-1]))


def make_buckets(
    rules: Constraints,
    labels: Integers,
    offered: Flags,
    keys: Floats,
    size: int,
    **sums: NDArray[Any],
) -> tuple[Integers, Arrays]:
    """Put the `offered` genes into buckets by falling key. Return the new labels and the driver's report.

    The report has each of `sums`, added up per bucket. Genes that do not fill a bucket keep their
    labels.
    """
    is_selected = labels != OUT
    parts = [
        genes[: len(genes) // size * size].reshape(-1, size)
        for side in (is_selected, ~is_selected)
        for genes in by_segment(rules, offered & side, keys)
    ]
    buckets = np.concatenate(parts)
    labels = labels.astype(np.uint16)
    labels[buckets] = FIRST_BUCKET + np.arange(len(buckets))[:, None]
    stays = (labels == COMMITTED) | (labels == TENTATIVE)
    return labels, {
        **{name: values[buckets].sum(1) for name, values in sums.items()},
        "first": buckets[:, 0],
        "cost": rules.cost[buckets].sum(1),
        "segment": rules.segment[buckets[:, 0]],
        "is_selected": is_selected[buckets[:, 0]],
        "counts": rules.counts(stays),
        "tentative": rules.counts(labels == TENTATIVE),
        "spent": np.array([rules.cost[stays].sum()]),
    }


class Buckets(NamedTuple):
    """All regions' buckets, followed by a required one that stands for the selected genes outside them."""

    result: RoundResult
    rules: Constraints

    @classmethod
    def of(cls, result: RoundResult, limits: Limits, size: int) -> "Buckets":
        counts = result.summed("counts")
        slack = limits.slack(counts, result.total("spent"))
        count = len(result.joined("cost", 0))
        rules = tuple(
            rule.model_copy(
                update={"most": left if rule.per_cost else left // size + rule.per_user}
            )
            for rule, left in zip(limits.rules, slack[BUDGET_ROWS:], strict=True)
        )
        fewest = 1 + max(0, -int(slack[1] // size))
        most = 1 + min(count - 1, int(slack[0] // size))
        remaining = limits.model_copy(update={"fewest": fewest, "most": most, "rules": rules})
        segments = result.joined("segment", len(limits.segments)).astype(np.int32)
        return cls(
            result,
            Constraints(
                remaining, np.arange(count) == count - 1, result.joined("cost", 0), segments
            ),
        )

    def column(self, name: str) -> NDArray[Any]:
        """Return the reported value of each bucket, with 0 for the last one."""
        return self.result.joined(name, 0)

    @property
    def selected(self) -> Flags:
        return np.asarray(self.column("is_selected").astype(np.bool_) | self.rules.required)

    def split(self, values: NDArray[Any]) -> dict[int, NDArray[Any]]:
        """Split an array with an entry per bucket by region."""
        ends = np.cumsum([len(report["cost"]) for report in self.result.region_reports.values()])
        return dict(zip(self.result.region_reports, np.split(values, ends), strict=False))

    def decisions(self, labels: Integers, of_tentative: int) -> Decisions:
        """Return the decisions that give each bucket its label, and other tentative genes `of_tentative`."""
        first = [OUT, COMMITTED, of_tentative]
        return {
            region: np.append(first, decided).astype(np.int8)
            for region, decided in self.split(labels).items()
        }
