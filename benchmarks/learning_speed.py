"""Measure what learning from a log adds to a run's time: learning_speed.py [travian] [10M] [100M]

A size is a simulated log's number of events. The run on that log is compared with a run on its links,
which has nothing to learn. Each command is a process of its own.
"""

import sys
import tempfile

from measuring import WORK, command, header, row
from reunions import travian

from nodecover.simulation.game import CHURN_DAYS
from nodecover.simulation.world import AS_OF

CAMPAIGN = ("--budget=10%", "--list-size=5", "--method=greedy")


def timed(name, *arguments):
    with tempfile.TemporaryDirectory(dir=WORK) as store:
        measured = command(*arguments, *CAMPAIGN, "--store", store)
    row(name, f"{measured.seconds:.0f}", f"{measured.cpu_seconds:.0f}", measured.driver_mb)
    return measured.seconds


def simulated(size):
    log, links = (WORK / f"game-{size}-{kind}.parquet" for kind in ("events", "links"))
    if not links.exists():
        command("generate", "--links", size, "--events-out", log, "--out", links)
    ready = timed(f"`run`, the links of {size} events given ready", "run", links)
    reading = f"--churn-days={CHURN_DAYS}", f"--as-of={AS_OF}"
    learned = timed(f"`run`, {size} events", "run", log, *reading)
    row("Ratio", f"{learned / ready:.2f}", "", "")


def messages():
    with tempfile.TemporaryDirectory() as scratch:
        log = travian("messages", scratch), "--churn-days=4", "--as-of=2009-12-27"
        run, plan = (timed(f"`{name}`, Travian messages", name, *log) for name in ("run", "plan"))
    row("Ratio", f"{plan / run:.2f}", "", "")


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    header("Command", "Seconds", "CPU seconds", "Driver, MB")
    for size in sys.argv[1:] or ["travian", "10M"]:
        if size == "travian":
            messages()
        else:
            simulated(size)
