"""A partition's links, grouped by gene in NumPy: Spark's `collect_list` takes three times as long."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

ARRAYS = {"churned": "neighbours", "probability": "probabilities", "worth": "worths"}


def schema(arrays: Sequence[str], has_names: bool) -> str:
    """Only the columns that are there."""
    more = ["active string"] * has_names + [f"{name} array<double>" for name in arrays]
    return ", ".join(["gene bigint, degree int, neighbours array<bigint>, conflicts int", *more])


def group_links(table: pa.Table) -> pa.Table:
    """From `(gene, churned)`, and any of probability, worth and active, to `schema`.

    Of duplicate links the one with the lowest probability stays; `conflicts` counts the other
    probabilities. Two ids with one key stay two rows.
    """
    has_names = "active" in table.column_names
    owners = table["active" if has_names else "gene"].combine_chunks().dictionary_encode()
    links = {name: table[name].to_numpy() for name in ARRAYS if name in table.column_names}
    numbers = owners.indices.to_numpy()
    pairs = _pair_keys(numbers, links["churned"])
    order, conflicts = np.argsort(pairs), np.zeros(len(owners.dictionary), np.int64)
    is_first = np.diff(pairs[order], prepend=-1) > 0
    if "probability" in links and not is_first.all():
        order = np.lexsort((links["probability"], pairs))
        differs = ~is_first & (np.diff(links["probability"][order], prepend=0) != 0)
        conflicts = np.bincount(numbers[order[differs]], minlength=len(conflicts))
    kept = order[is_first]
    degrees = np.bincount(numbers[kept])
    starts = np.append(0, np.cumsum(degrees)).astype(np.int32)
    genes = {
        "gene": table["gene"].take(kept[starts[:-1]]).to_numpy(),
        **({"active": owners.dictionary} if has_names else {}),
        "degree": degrees.astype(np.int32),
        **{
            ARRAYS[name]: pa.ListArray.from_arrays(starts, values[kept])
            for name, values in links.items()
        },
        "conflicts": conflicts.astype(np.int32),
    }
    return pa.table(genes)


def _pair_keys(owners: NDArray[np.int32], churned: NDArray[np.int64]) -> NDArray[Any]:
    """One number per link that sorts by owner and then by churned user, which is far quicker."""
    low = int(churned.min())
    is_narrow = int(churned.max()) - low < 2**32
    places = churned - low if is_narrow else np.unique(churned, return_inverse=True)[1]
    return owners.astype(np.int64) << 32 | places
