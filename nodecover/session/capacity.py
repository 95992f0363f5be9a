"""What a session and this machine have room for."""

import os
import re
from contextlib import suppress
from pathlib import Path

import psutil
from pyspark.sql import SparkSession

from nodecover.errors import SetupError

BYTES_PER_LINK = 150  # the Arrow batch and the annealing kernel's arrays, with room to spare


def is_local(spark: SparkSession) -> bool:
    """Whether the executors are this machine."""
    return setting(spark, "spark.master").startswith("local")


def setting(spark: SparkSession, name: str) -> str:
    """A Spark setting, or "" where it is unset or, as on serverless compute, may not be read."""
    with suppress(Exception):
        return spark.conf.get(name, "") or ""
    return ""


def default_task_links(spark: SparkSession) -> int:
    """As many links as a Python worker has memory for, in whole millions."""
    memory = 750e6  # a serverless function gets about 1 GB
    stated = re.fullmatch(
        r"(\d+)([mg]?)b?", setting(spark, "spark.executor.pyspark.memory").lower()
    )
    if stated:
        slots = int(setting(spark, "spark.executor.cores") or 1)
        memory = (int(stated[1]) << (30 if stated[2] == "g" else 20)) / slots
    elif is_local(spark):
        memory = memory_here() * 0.2  # two refinements run at once, beside the JVM
    return min(50, max(1, int(memory / BYTES_PER_LINK / 1e6))) * 1_000_000


def tasks_at_once(spark: SparkSession) -> int:
    """How many tasks to cut a job into when each pays for a third of a full task's memory."""
    return min(6, cores_here()) if is_local(spark) else 32


def barrier_slots(spark: SparkSession) -> int:
    """How many tasks can surely run at once in a barrier stage, or 0 if there are no such stages.

    Asking for more than there are would hang. A cluster's cores are counted from `range`, which
    makes one partition for each unless a setting says otherwise.
    """
    if (
        "connect" in type(spark).__module__
        or setting(spark, "spark.dynamicAllocation.enabled") == "true"
    ):
        return 0
    if is_local(spark):
        threads = re.match(r"local(?:\[(\d+|\*))?", setting(spark, "spark.master"))
        count = (threads and threads[1]) or "1"
        cores = cores_here() if count == "*" else int(count)
    elif setting(spark, "spark.default.parallelism") or setting(
        spark, "spark.sql.leafNodeDefaultParallelism"
    ):
        return 1
    else:
        partitions = spark.range(10_000).selectExpr("spark_partition_id()").distinct().count()
        cores = partitions if partitions > 2 else 1  # it makes two even when there is one core
    return max(1, cores // int(setting(spark, "spark.task.cpus") or 1))


def cores_here() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_here() -> int:
    """The machine's bytes, or the container's, or NODECOVER_MEMORY_GB."""
    if given := os.environ.get("NODECOVER_MEMORY_GB"):
        if not re.fullmatch(r"\d+(\.\d+)?", given):
            raise SetupError(f"NODECOVER_MEMORY_GB is {given}. Set it to a number, such as 16.")
        return int(float(given) * 2**30)
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)
