"""Time a default run on an activity log against the floor: logs.py [travian] [10M] [100M]

A size is a simulated log's number of events. Each command is a process of its own.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import PROJECT, WORK, command, header, process, row
from reunions import travian

from nodecover.simulation.game import CHURN_DAYS
from nodecover.simulation.world import AS_OF


def compare(name, log, *reading):
    """Time the floor and a run on a Parquet log with the columns who, whom and time."""
    campaign = log, *reading, "--budget=10%"
    with tempfile.TemporaryDirectory(dir=WORK) as scratch:
        floor = process(PROJECT / "benchmarks/yardsticks.py", "floor_of_log", log, scratch).seconds
        run = command("run", *campaign, "--store", Path(scratch, "store"))
    reading_seconds = run.output["seconds"]["Reading the input"]
    times = (f"{seconds:.0f} s" for seconds in (floor, run.seconds, reading_seconds))
    row(name, *times, f"{run.seconds / floor:.1f}", run.peaks)


def simulated(size):
    log, links = (WORK / f"game-{size}-{kind}.parquet" for kind in ("events", "links"))
    if not log.exists():
        command("generate", "--links", size, "--events-out", log, "--out", links)
    compare(f"Simulated, {size}", log, f"--churn-days={CHURN_DAYS}", f"--as-of={AS_OF}")


def messages():
    with tempfile.TemporaryDirectory(dir=WORK) as scratch:
        files = sorted(travian("messages", scratch).rglob("*.csv"))
        events = pd.concat(pd.read_csv(file, names=["time", "who", "whom"]) for file in files)
        log = Path(scratch, "messages.parquet")
        events[["who", "whom", "time"]].to_parquet(log, index=False)
        compare("Travian messages", log, "--churn-days=4", "--as-of=2009-12-27")


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    header("Events", "Floor", "Run", "Of that, reading and learning", "Run / floor", "Peaks")
    for size in sys.argv[1:] or ["travian", "10M"]:
        if size == "travian":
            messages()
        else:
            simulated(size)
