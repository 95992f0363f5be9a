"""A plan's graph as the solver's arrays, in the very order that a run gives them.

Ties break by that order, so a plan chooses as a run does.
"""

import struct
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from xxhash import xxh64_intdigest

from nodecover.genetic.gene_table.grouping import group_links
from nodecover.genetic.gene_table.table import GraphFacts
from nodecover.input.pairs import ENDS
from nodecover.input.report import InputReport
from nodecover.pipeline.ingest import refusals
from nodecover.pipeline.ingest.intake import Input
from nodecover.pipeline.ingest.record import report_with_duplicates
from nodecover.session.rows import Rows
from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.problem import offsets
from nodecover.store.records import Evidence

SPARK_SEED = 42  # of `xxhash64`, in which the hash of each argument is the seed of the next


@dataclass(frozen=True)
class ArrayGraph:
    """Genes are in order of key, and churned users as they first appear among the genes' links."""

    report: InputReport
    evidence: Evidence
    # For each gene:
    active: pa.Array  # its id
    keys: Integers
    starts: Integers  # of its links
    required: Flags
    compared: Flags
    costs: pa.Array | None
    segments: pa.Array | None
    # For each link:
    users: Integers
    probabilities: Floats | None
    # For each churned user:
    churned: pa.Array  # its id
    nodes: Integers  # its key
    worths: Floats | None
    # A learned factor of the worth: the probability of coming back or, in a series, of staying away.
    worth_factors: Floats | None

    @property
    def worth(self) -> Floats:
        return np.ones(len(self.nodes)) if self.worths is None else self.worths

    def facts(self) -> GraphFacts:
        return GraphFacts(
            active=len(self.keys),
            churned=len(self.nodes),
            links=len(self.users),
            required=int(self.required.sum()),
            most_inviters=int(np.bincount(self.users).max()),
            top_probability=None if self.probabilities is None else self.probabilities.max(),
            top_worth=None if self.worths is None else self.worths.max(),
            fingerprint="",
        )


def array_graph(given: Input) -> ArrayGraph:
    """Collect the eligible links and their users into this process."""
    has_text = given.report.text_ids or (given.links.users and given.links.users.traits.has_text)
    id_type = "STRING" if has_text else "BIGINT"
    columns = [f"CAST({end} AS {id_type}) AS {end}" for end in ENDS]
    if "probability" in given.values:
        columns.append("probability")
    links = given.plain.select(*columns).arrow()
    owners, friends = (links[end].combine_chunks().dictionary_encode() for end in ENDS)
    active, churned = owners.dictionary, friends.dictionary
    required, compared = (
        _ids(rows, id_type, active.type) for rows in (given.required, given.compared)
    )
    active = pc.unique(pa.concat_arrays([active, required]))  # each is a gene, even with no link
    keys, nodes = _keys(active, churned)

    # Places in the order of the keys sort as the keys do, and are quicker to group by.
    genes, users = np.argsort(keys), np.argsort(nodes)
    links = links.set_column(0, "gene", pa.array(np.argsort(genes)[owners.indices.to_numpy()]))
    links = links.set_column(1, "churned", pa.array(np.argsort(users)[friends.indices.to_numpy()]))
    table = group_links(links)
    grouped = {name: table[name].chunk(0) for name in table.column_names}
    conflicts = grouped["conflicts"].sum().as_py()
    refusals.check_conflicts(given, conflicts)

    order = np.argsort(grouped["gene"])
    degrees = np.zeros(len(genes), np.int32)
    degrees[grouped["gene"]] = grouped["degree"]
    neighbours = grouped["neighbours"].take(order).flatten().dictionary_encode()
    users = users[neighbours.dictionary.to_numpy()]
    probabilities = None
    if "probabilities" in grouped:
        probabilities = np.array(grouped["probabilities"].take(order).flatten())
    active, churned = active.take(genes), churned.take(users)
    traits = _traits(given, id_type)
    worths, worth_factors = (_trait_of(churned, traits, name) for name in ("worth", "worth_factor"))
    return ArrayGraph(
        report=report_with_duplicates(given, len(neighbours), conflicts),
        evidence=given.evidence,
        active=active,
        keys=keys[genes],
        starts=offsets(degrees),
        required=np.array(pc.is_in(active, required)),
        compared=np.array(pc.is_in(active, compared)),
        costs=_trait_of(active, traits, "cost"),
        segments=_trait_of(active, traits, "segment"),
        users=np.array(neighbours.indices),
        probabilities=probabilities,
        churned=churned,
        nodes=nodes[users],
        worths=None if worths is None else np.array(worths),
        worth_factors=None if worth_factors is None else np.array(worth_factors),
    )


def _ids(rows: Rows | None, id_type: str, arrow_type: pa.DataType) -> pa.Array:
    if rows is None:
        return pa.array([], arrow_type)
    ids = rows.select(f"try_cast(id AS {id_type}) AS id").arrow()["id"]
    return ids.combine_chunks().cast(arrow_type)


def _traits(given: Input, id_type: str) -> pa.Table | None:
    """Return the users' `id`, with those of `worth`, `worth_factor`, `cost` and `segment` that are needed."""
    if given.links.users is None:
        return None
    rows = given.links.users.rows
    if given.report.by_comeback:
        worths = given.eligible.distinct("churned AS id", "worth", "worth_factor")
        rows = rows.select("id", "cost", "segment").join(worths, "id", "left")
    is_needed = {
        "worth": "worth" in given.values,
        "worth_factor": given.report.by_comeback,
        "cost": given.settings.spend,
        "segment": given.settings.quota,
    }
    names = [name for name, needed in is_needed.items() if needed]
    return rows.select(f"try_cast(id AS {id_type}) AS id", *names).arrow()


def _trait_of(ids: pa.Array, traits: pa.Table | None, name: str) -> pa.Array | None:
    if traits is None or name not in traits.column_names:
        return None
    return traits[name].combine_chunks().take(pc.index_in(ids, traits["id"].combine_chunks()))


def _keys(*sides: pa.Array) -> list[Integers]:
    """Key the ids as `gene_table.build.key_of` does, under the first salt at which no two agree."""
    if sides[0].type == pa.int64():
        return [ids.to_numpy() for ids in sides]
    salted = ([text_keys(ids, salt) for ids in sides] for salt in count())
    return next(keys for keys in salted if all(len(np.unique(k)) == len(k) for k in keys))


def text_keys(ids: pa.Array, salt: int) -> Integers:
    """Return `xxhash64(salt, id)` for each id, or the id itself where it is a plain integer."""
    seed = xxh64_intdigest(struct.pack("<i", salt), SPARK_SEED)
    hashes = [xxh64_intdigest(text, seed) for text in ids.cast(pa.binary()).to_pylist()]
    keys = np.array(hashes, np.uint64).view(np.int64)
    numeric = np.flatnonzero(np.array(pc.match_substring_regex(ids, r"^(0|-?[1-9][0-9]{0,18})$")))
    for at, number in zip(numeric, map(int, ids.take(numeric).to_pylist()), strict=True):
        if -(2**63) <= number < 2**63:
            keys[at] = number
    return keys


def hash_keys(first: str | Integers, keys: Integers) -> Integers:
    """Return Spark's `xxhash64(first, key)` for each key. `first` is one text, or a key for each."""
    pack = struct.Struct("<q").pack
    if isinstance(first, str):
        seeds = [xxh64_intdigest(first.encode(), SPARK_SEED)] * len(keys)
    else:
        seeds = [xxh64_intdigest(pack(key), SPARK_SEED) for key in first.tolist()]
    hashes = map(xxh64_intdigest, map(pack, keys.tolist()), seeds)
    return np.fromiter(hashes, np.uint64, len(keys)).view(np.int64)
