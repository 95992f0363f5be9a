"""Greedy with its bound and lists on the paper's shape, in steps up to its size.

    python benchmarks/paper_size.py [MILLIONS_OF_LINKS ...] [--kill MILLIONS] [--memetic MILLIONS]

The graphs have ten links a user and no probabilities, and N grows to 9M at 1,700. Everything stays
within 18 GB. Any other flag goes to the runs.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from measuring import REACH, WORK, command, header, process, reported, reported_run, row

DISK_PER_LINK = 30  # bytes: the store, the shuffles and a kernel's spool
GENERATE = """
import sys, nodecover
links = nodecover.generate(sys.argv[1], shape="circles", degree=15).select("active", "churned")
links.write.format("delta").option("compression", "zstd").save(sys.argv[2])
print(links.sparkSession.read.format("delta").load(sys.argv[2]).count())
"""


def graph(millions):
    path = WORK / f"circles-{millions}M.delta"
    if not any(path.glob("_delta_log/*.json")):
        shutil.rmtree(path, ignore_errors=True)
        made = process("-c", GENERATE, f"{millions}M", path)
        row(f"`generate` {millions}M", f"{made.seconds:.0f} s", f"{made.output:,} links")
    return path


def measure(millions, *flags, is_killed=False):
    """Seconds per million links. A run that is killed and resumed counts both processes."""
    WORK.mkdir(exist_ok=True)
    if (free := shutil.disk_usage(WORK).free) < DISK_PER_LINK * millions * 1e6:
        sys.exit(
            f"{millions}M links need more than the {free / 1e9:.0f} GB that the disk has free."
        )
    links, flags = graph(millions), ("--run-id=r", *flags)
    store, began = tempfile.mkdtemp(prefix="store-", dir=WORK), time.time()
    found = (killed_run if is_killed else reported_run)(links, store, *flags)
    seconds = time.time() - began
    row("Commits, at seconds", commit_times(store, began), "")
    row("Result", {key: found.output[key] for key in ("graph", "fitness", "baselines")}, "")
    shutil.rmtree(store)  # only now, so that a run that fails can be resumed
    return seconds / millions


def killed_run(links, store, *flags):
    log = Path(store, "choices", "_delta_log")
    killed = command(
        "run", links, "--store", store, REACH, *flags, until=lambda: any(log.glob("*.json"))
    )
    row("Killed after greedy", f"{killed.seconds:.0f} s", killed.peaks)
    return reported("Resumed", store, "resume", "r")


def commit_times(store, began):
    """Each step ends in a commit, so these tell the steps apart more finely than the phases do."""
    commits = Path(store).glob("*/_delta_log/*.json")
    times = sorted((file.stat().st_mtime - began, file.parts[-3]) for file in commits)
    return ", ".join(f"{table} {seconds:.0f}" for seconds, table in times)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, help="by default 100, 300, 1000 and 1700")
    parser.add_argument("--kill", type=int, help="kill the run of this size, and resume it")
    parser.add_argument("--memetic", type=int, help="one generation at this size, N = 3%%")
    (given, more), paces = parser.parse_known_args(), []
    sizes = given.sizes or ([] if given.memetic else [100, 300, 1000, 1700])
    os.environ.setdefault("NODECOVER_MEMORY_GB", "18")
    header("What", "Measured", "")
    for size in sizes:
        budget = f"--budget={size * 9_000_000 // 1700}"
        paces.append(measure(size, budget, "--method=greedy", *more, is_killed=size == given.kill))
        row(f"Per link at {size}M", f"{paces[-1] / paces[0]:.2f} times that at {sizes[0]}M", "")
    if given.memetic:  # with the paper's N, greedy already reaches everybody
        flags = "--budget=3%", "--generations=1", "--refinements=1", *more
        measure(given.memetic, *flags, is_killed=given.memetic == given.kill)
