"""`plan` beside `run` and submodlib: python benchmarks/planning.py

It needs the public graphs, and `pip install submodlib-py`.
"""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

from measuring import DATA, REACH, command, header, process, row, timed
from scale import compare, graph

import nodecover

DEEZER = DATA / "bench/deezer.csv.gz"


def main(scratch):
    header("What", "Measured", "")
    for method in ("greedy", "memetic"):
        flags = DEEZER, REACH, "--budget=900", f"--method={method}"
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / method)):
            first, later = command("plan", *flags), command("plan", *flags)
        command("plan", *flags)
        run = command("run", *flags, "--store", scratch / "store")
        compare(f"`plan --method {method}` on deezer", later.seconds, run.seconds, "`run`")
        row("Their fitness", f"{later.output[0]['fitness']} and {run.output['fitness']}", "")
        compare("The first on a machine", first.seconds, later.seconds, "the second")
    planner = nodecover.planner(DEEZER, objective="reach", method="greedy")
    planner.plan(budget=900)
    row("A further greedy plan", f"{timed(lambda: planner.plan(budget=800))[0]:.2f} s", "")
    ours = command("plan", graph("10M"), REACH, "--budget=5%", "--method=greedy")
    theirs = process(Path(__file__).with_name("yardsticks.py"), "submodlib", graph("10M"), scratch)
    compare("Greedy with its bound, 10M", ours.seconds, theirs.seconds, "submodlib's process")
    row("Their peaks", f"{ours.total_mb} and {theirs.total_mb} MB", "")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
