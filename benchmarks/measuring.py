"""What the benchmarks share: timed processes and Markdown tables."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

PROJECT = Path(__file__).parents[1]
WORK = PROJECT / "benchmarks" / "work"  # generated graphs are kept here between runs
DATA = Path(os.environ.get("NODECOVER_DATA", PROJECT.parent / "shared"))
REACH = "--objective=reach"
_OF_A_SESSION = "PYSPARK_|SPARK_(?!CONF_DIR)"


@dataclass(frozen=True)
class Measured:
    seconds: float
    driver_mb: int  # the Python driver's peak
    total_mb: int  # the peak of the driver, the JVM and the workers together
    worker_mb: int  # the peak of the largest Python worker
    disk_mb: int  # how far the free disk fell
    output: dict
    stored_bytes: int = 0
    cpu_seconds: float = 0.0  # of the driver, the JVM and the workers, as last seen

    @property
    def peaks(self):
        return (
            f"driver {self.driver_mb} MB, a worker {self.worker_mb} MB, "
            f"in all {self.total_mb} MB; disk {self.disk_mb} MB"
        )


def process(*arguments):
    """Run Python with these arguments, from its start to its exit. It prints one JSON value."""
    environment = {k: v for k, v in os.environ.items() if not re.match(_OF_A_SESSION, k)}
    with tempfile.TemporaryFile() as out:
        start, free, peaks = time.monotonic(), shutil.disk_usage(PROJECT).free, [0] * 4
        child = psutil.Popen([sys.executable, *map(str, arguments)], stdout=out, env=environment)
        cpu = {}
        while child.poll() is None:
            with suppress(psutil.Error):
                cpu |= {it.pid: sum(it.cpu_times()[:2]) for it in (child, *child.children(True))}
                now = *_memory(child), free - shutil.disk_usage(PROJECT).free
                peaks = [max(peak, size >> 20) for peak, size in zip(peaks, now, strict=True)]
            time.sleep(0.25)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, arguments)
        out.seek(0)
        return Measured(time.monotonic() - start, *peaks, json.load(out), 0, sum(cpu.values()))


def _memory(driver):
    """While the JVM starts a program, its child shows all of the JVM's memory, so it counts once."""
    children = driver.children(recursive=True)
    # A child that has ended, and that nobody has waited for, has no command line.
    commands = {each: each.as_dict(["cmdline"])["cmdline"] or [] for each in children}
    workers = [each.memory_info().rss for each, it in commands.items() if "pyspark.daemon" in it]
    jvm = [each.memory_info().rss for each, it in commands.items() if it and "java" in it[0]]
    own = driver.memory_info().rss
    return own, own + sum(workers) + max(jvm, default=0), max(workers, default=0)


def command(*arguments):
    return process("-m", "nodecover", *arguments, "--json")


def reported_run(links, store, *flags):
    """For `reach`, unless the flags name another objective."""
    found = command("run", links, REACH, *flags, "--store", store)
    stored = sum(file.stat().st_size for file in Path(store).rglob("*.parquet"))
    phases = ", ".join(
        f"{name.lower()} {seconds:.0f}" for name, seconds in found.output["seconds"].items()
    )
    gap = "none" if found.output["gap"] is None else f"{found.output['gap']:.2%}"
    row(
        f"`run {links.stem} {' '.join(flags)}`",
        f"{found.seconds:.0f} s ({phases}); "
        f"covers {found.output['covered']:,} at generation {found.output['generation']}, gap {gap}",
        f"{found.peaks}, stored {stored >> 20} MB",
    )
    return replace(found, stored_bytes=stored)


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def timed(work):
    start = time.monotonic()
    result = work()
    return time.monotonic() - start, result


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
