"""Turn the results of the programs in regions into the same rows that one task gives."""

from collections.abc import Iterator, Mapping
from functools import partial, reduce

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.pipeline.tasks import bound, starts
from nodecover.pipeline.tasks.transport import SparkTransport
from nodecover.session.ranking import running_total
from nodecover.session.tasks import Columns
from nodecover.solver.choices import Choice
from nodecover.solver.compiled import Floats
from nodecover.solver.regions.coverage import COMMITTED, Decisions, ScoredSelection, labels_of
from nodecover.solver.regions.layout import blocks_of
from nodecover.solver.regions.prices import RegionalProof
from nodecover.solver.regions.rounds import SELF, Inbox, Node, RoundResult, Side


def choice_rows(
    transport: SparkTransport, choices: Mapping[str, ScoredSelection], is_hurried: bool = False
) -> DataFrame:
    parts = [
        transport.rows(
            selection.result,
            Side.REGION,
            partial(_choice, name, selection.decisions, fitness),
            starts.SCHEMA,
            "gene",
        )
        for name, (selection, fitness) in choices.items()
    ]
    rows = reduce(DataFrame.union, parts)
    if not is_hurried:
        return rows
    marker = rows.sparkSession.range(1).select(F.lit(starts.CUT_SHORT).alias("name"))
    return rows.unionByName(marker, allowMissingColumns=True)


def _choice(
    name: str, decisions: Decisions, fitness: float, region: Node, inbox: Inbox
) -> Iterator[Columns]:
    members = labels_of(decisions, region.number, inbox[SELF]) == COMMITTED
    choice = Choice(members, inbox[SELF].get("listed"), fitness)
    return starts.rows_of(blocks_of(region), region.stored[SELF]["gene"], name, choice)


def price_rows(transport: SparkTransport, proof: RegionalProof) -> DataFrame:
    make_rows = partial(_prices, min(proof.result.shard_reports), proof.rule_prices, proof.bound)
    return transport.rows(proof.result, Side.SHARD, make_rows, bound.SCHEMA, "churned", "worth")


def _prices(
    first_shard: int, rule_prices: Floats, proved: float, shard: Node, inbox: Inbox
) -> Iterator[Columns]:
    own = inbox[SELF]
    keys = shard.stored[SELF]["churned"]
    if "levels" in own:
        levels, cap_multipliers = (
            own[name].astype(np.float32) for name in ("levels", "cap_multipliers")
        )
        yield from bound.user_prices(blocks_of(shard), keys, levels, cap_multipliers)
    else:
        churned = np.repeat(keys, np.diff(own["starts"]))
        yield {"gene": own["keys"], "churned": churned, "price": own["prices"]}
    if shard.number == first_shard:
        yield from bound.rule_and_bound_rows(rule_prices, proved)


def gain_rows(transport: SparkTransport, curve: RoundResult) -> DataFrame:
    """Return `(gene, rank, gain)` from the last round of the budget curve."""
    rows = transport.rows(
        curve, Side.REGION, _gains, "gene bigint, score double, gain double", "gene"
    )
    ranked = running_total(transport.keep(rows), transport.setup.limits.most)
    return ranked.select("gene", F.col("running").alias("rank"), "gain")


def _gains(region: Node, inbox: Inbox) -> Iterator[Columns]:
    own = inbox[SELF]
    keys = region.stored[SELF]["gene"][np.flatnonzero(own["members"])]
    yield {"gene": keys, "score": own["scores"], "gain": own["gains"]}
