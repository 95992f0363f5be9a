"""Time default runs on activity logs: logs.py [travian] [10M] [100M] [uuids] [weekly] [billion]

A size is a simulated log's number of events. Each command is a process of its own.
"""

import datetime as dt
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import PROJECT, WORK, command, process, row
from replay import logged
from reunions import travian

from nodecover.simulation.game import CHURN_DAYS, DAYS
from nodecover.simulation.world import AS_OF

GAME = f"--churn-days={CHURN_DAYS}", f"--as-of={AS_OF}", "--budget=10%"
YARDSTICKS = PROJECT / "benchmarks/yardsticks.py"


def simulated(size):
    log, links = (WORK / f"game-{size}-{kind}.parquet" for kind in ("events", "links"))
    if not log.exists():
        command("generate", "--links", size, "--events-out", log, "--out", links)
    return log


def rewritten(size, shape):
    """Return a simulated log in one of the shapes of `log_shapes.py`."""
    path = WORK / f"game-{size}-{shape}"
    if not path.exists():
        process(PROJECT / "benchmarks/log_shapes.py", shape, simulated(size), path)
    return path


def timed_run(name, log, store, *flags, floor=None):
    run, _, _ = logged(lambda: command("run", log, *flags, "--run-id=r", "--store", store))
    figures = (
        f"{run.seconds:.0f} s, of which reading {run.output['seconds']['Reading the input']:.0f}"
    )
    if floor:
        figures += f"; {run.seconds / floor:.1f} times the floor of {floor:.0f} s"
    row(
        name,
        figures,
        f"{run.output['fitness']:,.0f} reunions, gap {run.output['gap']:.2%}",
        run.peaks,
    )
    return run


def against_floor(name, log, scratch, *flags):
    floor = process(YARDSTICKS, "floor_of_log", log, scratch).seconds
    return timed_run(name, log, scratch / "store", *flags, floor=floor)


def messages(scratch):
    files = sorted(travian("messages", scratch).rglob("*.csv"))
    events = pd.concat(pd.read_csv(file, names=["time", "who", "whom"]) for file in files)
    log = scratch / "messages.parquet"
    events[["who", "whom", "time"]].to_parquet(log, index=False)
    flags = "--churn-days=4", "--as-of=2009-12-27", "--budget=10%"
    against_floor("Travian messages", log, scratch, *flags)


def uuids(scratch):
    integers = against_floor("10M, integers", simulated("10M"), scratch, *GAME)
    text = timed_run("10M, UUIDs", rewritten("10M", "uuids"), scratch / "text", *GAME)
    row("UUIDs against integers", f"{text.seconds / integers.seconds:.2f}")


def weekly(scratch):
    """Run on a Delta table by day, with kinds of events and old bans, a week before it ends."""
    day = dt.date.fromisoformat(AS_OF) - dt.timedelta(CHURN_DAYS)
    flags = *GAME, f"--as-of={day}", f"--look-back={DAYS - CHURN_DAYS - 1}"
    short = against_floor("10M by day", rewritten("10M", "by_day"), scratch, *flags)
    log = rewritten("10M", "long_history")
    long = timed_run("Four times the history", log, scratch / "long", *flags)
    row("Against the short history", f"{long.seconds / short.seconds:.2f}")
    other_commands(rewritten("10M", "by_day"), scratch, *flags)


def other_commands(log, scratch, *flags):
    stored = "r", "--store", scratch / "store"
    commands = {
        "inspect": (log, *(flag for flag in flags if "budget" not in flag)),
        "plan": (log, *flags),
        "backtest": (log, *flags, "--out", scratch / "backtest.html"),
        "show": stored,
        "export": (*stored, "--lists", scratch / "lists.csv"),
        "lift": stored,
        "report": (*stored, "--out", scratch / "report.html"),
        "outcomes": (*stored, "--out", scratch / "outcomes.parquet"),
        "verify": stored,
    }
    for name, arguments in commands.items():
        row(f"`{name}`", f"{command(name, *arguments).seconds:.1f} s")


def billion(scratch):
    timed_run("A billion events", rewritten("100M", "tenfold"), scratch / "store", *GAME)


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    parts = {"travian": messages, "uuids": uuids, "weekly": weekly, "billion": billion}
    for part in sys.argv[1:] or ["travian", "uuids"]:
        with tempfile.TemporaryDirectory(dir=WORK) as folder:
            if part in parts:
                parts[part](Path(folder))
            else:
                against_floor(f"Simulated, {part}", simulated(part), Path(folder), *GAME)
