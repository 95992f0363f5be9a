"""A store with users to erase, and a search of all its files: for text, numbers and keys."""

from pathlib import Path

import oracle
import pyarrow.parquet as pq
from builders import links_file

import nodecover

GRAPH = {
    7_700_000_000 + a: {f"friend-{c}-x": m for c, m in its.items()}
    for a, its in oracle.random_graph(5).items()
}
BANNED, KEPT = list(GRAPH)[:2]


def with_a_run(store):
    options = {"budget": 6, "method": "greedy", "list_size": 3, "holdout": "20%", "run_id": "r"}
    options |= {"exclude": f"{BANNED},{KEPT}", "holdout_salt": "fixed"}
    links = links_file(store.with_name("links.csv"), GRAPH)
    nodecover.run(links, lists=store.with_name("sent.csv"), store=store, **options)


def far_away(spark, folder):
    """The folder behind a URI of another file system, so that the store has no file locks."""
    spark._jsc.hadoopConfiguration().set("fs.viewfs.mounttable.far.link./disk", "file:///")
    return f"viewfs://far/disk{folder}"


def files_with(store, *needles):
    found = []
    for file in filter(Path.is_file, Path(store).rglob("*")):
        cells = pq.ParquetFile(file).read().to_pylist() if file.suffix == ".parquet" else []
        raw = [cell for row in cells for cell in row.values() if isinstance(cell, bytes)]
        held = b" ".join([file.read_bytes(), repr(cells).encode(), *raw])
        for needle in needles:
            packed = [needle.to_bytes(8, "little", signed=True)] if isinstance(needle, int) else []
            found += [file.relative_to(store)] * any(
                n in held for n in [str(needle).encode(), *packed]
            )
    return found
