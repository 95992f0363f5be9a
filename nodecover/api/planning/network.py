"""Rows as the solver's arrays, in the very order that a run gives them: ties then break alike."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.api.planning import hashing
from nodecover.api.planning.graph import Collected
from nodecover.genetic.gene_table.grouping import group_links
from nodecover.genetic.gene_table.table import GraphFacts
from nodecover.input.report import InputReport
from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.problem import offsets


@dataclass(frozen=True)
class Network:
    """Genes are in order of key, and churned users as they first appear among the genes' links."""

    rows: Collected
    active: pa.Array  # per gene: its id
    keys: Integers
    starts: Integers
    users: Integers  # per link
    probabilities: Floats | None
    churned: pa.Array  # per user: its id
    nodes: Integers  # and its key
    conflicts: int  # links that came again with another probability

    def flags(self, ids: pa.Array | None) -> Flags:
        if ids is None:
            return np.zeros(len(self.keys), np.bool_)
        return np.array(pc.is_in(self.active, ids))

    def trait(self, name: str) -> pa.Array:
        """The users table's `worth` per user, or its `cost` or `segment` per gene."""
        users, ids = self.rows.users, self.churned if name == "worth" else self.active
        assert users is not None
        return users[name].combine_chunks().take(pc.index_in(ids, users["id"].combine_chunks()))

    def worth(self) -> Floats:
        return np.array(self.trait("worth")) if self.rows.has("worth") else np.ones(len(self.nodes))

    def facts(self) -> GraphFacts:
        return GraphFacts(
            active=len(self.keys),
            churned=len(self.nodes),
            links=len(self.users),
            required=int(self.flags(self.rows.required).sum()),
            most_inviters=int(np.bincount(self.users).max()),
            top_probability=None if self.probabilities is None else self.probabilities.max(),
            top_worth=self.worth().max() if self.rows.has("worth") else None,
            fingerprint="",
        )

    def report(self) -> InputReport:
        kept = self.rows.report.rows - sum(self.rows.report.set_aside.values())
        repeats = kept - len(self.users) - self.conflicts
        lost = {"duplicates": repeats, "conflicting duplicates": self.conflicts}
        set_aside = self.rows.report.set_aside | {why: n for why, n in lost.items() if n}
        return self.rows.report.model_copy(update={"set_aside": set_aside})


def network_of(rows: Collected) -> Network:
    links = rows.links
    ends = [links[end].combine_chunks().dictionary_encode() for end in ("active", "churned")]
    active, churned = (end.dictionary for end in ends)
    if rows.required is not None:  # each is a gene, even with no link
        active = pc.unique(pa.concat_arrays([active, rows.required]))
    keys, nodes = _keys(active, churned)
    # Their places in the order of keys sort as the keys do, and are quicker to group by.
    genes, users = np.argsort(keys), np.argsort(nodes)
    owners, friends = (
        np.argsort(order)[end.indices.to_numpy()]
        for order, end in zip((genes, users), ends, strict=True)
    )
    numbered = links.set_column(0, "gene", pa.array(owners)).set_column(
        1, "churned", pa.array(friends)
    )
    columns = group_links(numbered)
    grouped = {name: columns[name].chunk(0) for name in columns.column_names}
    order, degrees = np.argsort(grouped["gene"]), np.zeros(len(genes), np.int32)
    degrees[grouped["gene"]] = grouped["degree"]
    met = grouped["neighbours"].take(order).flatten().dictionary_encode()
    users, chances = users[met.dictionary.to_numpy()], grouped.get("probabilities")
    return Network(
        rows=rows,
        active=active.take(genes),
        keys=keys[genes],
        starts=offsets(degrees),
        users=np.array(met.indices),
        probabilities=None if chances is None else np.array(chances.take(order).flatten()),
        churned=churned.take(users),
        nodes=nodes[users],
        conflicts=grouped["conflicts"].sum().as_py(),
    )


def _keys(*sides: pa.Array) -> list[Integers]:
    """As `gene_table.build.key_of` gives them, under the first salt at which no two are equal."""
    if sides[0].type == pa.int64():
        return [ids.to_numpy() for ids in sides]
    salted = ([_text_keys(ids, salt) for ids in sides] for salt in count())
    return next(keys for keys in salted if all(len(np.unique(its)) == len(its) for its in keys))


def _text_keys(ids: pa.Array, salt: int) -> Integers:
    keys = hashing.of_texts(ids, hashing.of_integers(np.array([salt], np.int32))).view(np.int64)
    numeric = np.flatnonzero(np.array(pc.match_substring_regex(ids, r"^(0|-?[1-9][0-9]{0,18})$")))
    for at, number in zip(numeric, map(int, ids.take(numeric).to_pylist()), strict=True):
        if -(2**63) <= number < 2**63:
            keys[at] = number
    return keys
