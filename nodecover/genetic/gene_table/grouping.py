"""Group a partition's links by gene in NumPy. Spark's `collect_list` takes three times as long."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

ARRAYS = {"churned": "neighbours", "probability": "probabilities", "worth": "worths"}


def schema(arrays: Sequence[str], has_names: bool) -> str:
    """Return the schema of `group_links`' result, which has only the columns that were given."""
    fields = ["gene bigint", "degree int", "neighbours array<bigint>", "conflicts int"]
    if has_names:
        fields.append("active string")
    fields += [f"{name} array<double>" for name in arrays]
    return ", ".join(fields)


def group_links(table: pa.Table) -> pa.Table:
    """Group `(gene, churned)`, with any of probability, worth and active, into rows of `schema`.

    Of duplicate links the one with the lowest probability stays; `conflicts` counts the other
    probabilities. Two ids with one key stay two rows.
    """
    has_names = "active" in table.column_names
    owners = table["active" if has_names else "gene"].combine_chunks().dictionary_encode()
    links = {name: table[name].to_numpy() for name in ARRAYS if name in table.column_names}
    numbers = owners.indices.to_numpy()
    pairs = _pair_keys(numbers, links["churned"])
    order = np.argsort(pairs)
    conflicts = np.zeros(len(owners.dictionary), np.int64)
    is_first = np.diff(pairs[order], prepend=-1) > 0
    if "probability" in links and not is_first.all():
        order = np.lexsort((links["probability"], pairs))
        differs = ~is_first & (np.diff(links["probability"][order], prepend=0) != 0)
        conflicts = np.bincount(numbers[order[differs]], minlength=len(conflicts))
    distinct = order[is_first]
    degrees = np.bincount(numbers[distinct])
    starts = np.append(0, np.cumsum(degrees)).astype(np.int32)
    genes = {
        "gene": table["gene"].take(distinct[starts[:-1]]).to_numpy(),
        **({"active": owners.dictionary} if has_names else {}),
        "degree": degrees.astype(np.int32),
        **{
            ARRAYS[name]: pa.ListArray.from_arrays(starts, values[distinct])
            for name, values in links.items()
        },
        "conflicts": conflicts.astype(np.int32),
    }
    return pa.table(genes)


def _pair_keys(owners: NDArray[np.int32], churned: NDArray[np.int64]) -> NDArray[np.int64]:
    """Pack each link into one number that sorts by owner and churned user, faster than two keys."""
    low = int(churned.min())
    is_narrow = int(churned.max()) - low < 2**32
    places = churned - low if is_narrow else np.unique(churned, return_inverse=True)[1]
    keys: NDArray[np.int64] = (owners.astype(np.int64) << 32) | places
    return keys
