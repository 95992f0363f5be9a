"""A store with users to erase, and a search of all its files: for text, numbers and keys."""

from pathlib import Path

import oracle
import pyarrow.parquet as pq
from builders import links_file

import nodecover

GRAPH = {
    7_700_000_000 + a: {f"friend-{c}-x": m for c, m in friends.items()}
    for a, friends in oracle.random_graph(5).items()
}
BANNED, KEPT = list(GRAPH)[:2]


def with_a_run(store):
    options = {"budget": 6, "method": "greedy", "list_size": 3, "holdout": "20%", "run_id": "r"}
    options |= {"exclude": f"{BANNED},{KEPT}", "holdout_salt": "fixed"}
    links = links_file(store.with_name("links.csv"), GRAPH)
    nodecover.run(links, lists=store.with_name("sent.csv"), store=store, **options)


def far_away(spark, folder):
    """Return the folder behind a URI of another file system, so that the store has no file locks."""
    spark._jsc.hadoopConfiguration().set("fs.viewfs.mounttable.far.link./disk", "file:///")
    return f"viewfs://far/disk{folder}"


def files_with(store, *needles):
    """Return a file once for each needle that it holds, as text or as a 64-bit integer."""
    matches = []
    for file in filter(Path.is_file, Path(store).rglob("*")):
        cells = pq.ParquetFile(file).read().to_pylist() if file.suffix == ".parquet" else []
        raw = [cell for row in cells for cell in row.values() if isinstance(cell, bytes)]
        content = b" ".join([file.read_bytes(), repr(cells).encode(), *raw])
        for needle in needles:
            packed = [needle.to_bytes(8, "little", signed=True)] if isinstance(needle, int) else []
            if any(form in content for form in [str(needle).encode(), *packed]):
                matches.append(file.relative_to(store))
    return matches
