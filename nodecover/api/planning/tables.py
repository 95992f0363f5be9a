"""A solution's rows, as a run has them, and their export."""

import gzip
import os
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from nodecover.api.planning import hashing
from nodecover.api.planning.network import Network
from nodecover.api.planning.solving import Solution
from nodecover.campaign.ordering import with_leads, with_ranks
from nodecover.config import locations
from nodecover.output.exports.checks import FORMULA, format_of
from nodecover.output.exports.records import json_lines
from nodecover.output.exports.scratch import scratch_in

_TYPES = {"bigint": pa.int64(), "string": pa.string()}


def chosen_rows(network: Network, solution: Solution) -> pa.Table:
    active = network.active.take(solution.genes).cast(_TYPES[network.rows.report.id_types[0]])
    return pa.table({"active": active, "rank": np.arange(len(active)) + 1, "gain": solution.gains})


def curve_rows(network: Network, solution: Solution) -> pa.Table:
    rows = {"users": np.arange(len(solution.genes)) + 1, "fitness": np.cumsum(solution.gains)}
    if solution.record.limits.cost_step:
        rows["spent"] = np.cumsum(np.array(network.trait("cost"))[solution.genes])
    return pa.table(rows)


def list_rows(network: Network, solution: Solution) -> pa.Table:
    links = solution.links
    genes, users = np.searchsorted(network.starts, links, "right") - 1, network.users[links]
    chances = np.ones(len(links)) if network.probabilities is None else network.probabilities[links]
    nodes = network.nodes[users]
    lots = hashing.of_integers(nodes, hashing.of_integers(network.keys[genes])).view(np.int64)
    columns = {"gene": genes, "degree": np.bincount(genes)[genes], "churned": nodes, "user": users}
    values = {"probability": chances, "worth": network.worth()[users], "lot": lots}
    ranked = with_ranks(
        with_leads(pa.table(columns | values), solution.record.settings["max_invites"])
    )
    active, churned = (_TYPES[kind] for kind in network.rows.report.id_types)
    rows = {
        "active": network.active.take(ranked["gene"]).cast(active),
        "churned": network.churned.take(ranked["user"]).cast(churned),
        "rank": ranked["rank"],
    }
    return pa.table(rows).sort_by([("active", "ascending"), ("rank", "ascending")])


def is_local_file(target: Any) -> bool:
    text = os.fspath(target)
    return format_of(text) != "delta" and locations.local_path(text) is not None


def write_file(rows: pa.Table, target: Any) -> None:
    """Whole or not at all."""
    path = locations.local_path(os.fspath(target))
    assert path is not None
    with scratch_in(path.parent) as scratch:
        if format_of(os.fspath(target)) == "parquet":
            parquet.write_table(rows, scratch / "rows")
        elif format_of(os.fspath(target)) == "jsonl":
            (scratch / "rows").write_bytes(json_lines(rows))
        else:
            frame = rows.to_pandas()
            for name in rows.column_names:
                if rows[name].type == pa.string():
                    frame[name] = frame[name].str.replace(FORMULA, "'", regex=True)
            text = frame.to_csv(index=False, lineterminator="\n").encode()
            is_packed = os.fspath(target).lower().endswith(".gz")
            (scratch / "rows").write_bytes(gzip.compress(text) if is_packed else text)
        (scratch / "rows").replace(path)
