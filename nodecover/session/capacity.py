"""What a session and this machine have room for."""

import os
import re
from contextlib import suppress
from pathlib import Path

import psutil
from pyspark.sql import SparkSession

from nodecover.errors import InputError, SetupError

# What a kernel needs at its peak, which is in refinement.
BYTES_PER_CHURNED, BYTES_PER_ACTIVE = 80, 120
BYTES_PER_LINK = {"reach": 30, "mean": 60, "returns": 60}
BYTES_TO_NUMBER = 40  # per churned user, before any kernel runs
FEWEST_LINKS, MOST_LINKS = 1_000_000, 200_000_000
_IMPORTS = 1.5 * 2**30  # of address space, with Arrow's pool


def is_local(spark: SparkSession) -> bool:
    """Whether the executors are this machine."""
    return setting(spark, "spark.master").startswith("local")


def setting(spark: SparkSession, name: str) -> str:
    """A Spark setting, or "" where it is unset or, as on serverless compute, may not be read."""
    with suppress(Exception):
        return spark.conf.get(name, "") or ""
    return ""


def worker_memory(spark: SparkSession) -> tuple[float, str]:
    """The bytes that a kernel may use, and the setting that says so."""
    if given := _gigabytes("NODECOVER_WORKER_MEMORY_GB"):
        return given, "NODECOVER_WORKER_MEMORY_GB"
    name = "spark.executor.pyspark.memory"
    if stated := re.fullmatch(r"(\d+)([mg]?)b?", setting(spark, name).lower()):
        slots = int(setting(spark, "spark.executor.cores") or 1)
        each = (int(stated[1]) << (30 if stated[2] == "g" else 20)) / slots
        return max(each - _IMPORTS, each / 4), name
    if is_local(spark):  # two refinements run at once, beside the JVM
        return memory_here() * 0.28, "NODECOVER_MEMORY_GB"
    # A serverless function gets about 1 GB.
    return 750e6, f"{name} or, where that cannot be set, NODECOVER_WORKER_MEMORY_GB"


def can_number(spark: SparkSession, churned: int) -> bool:
    return BYTES_TO_NUMBER * churned <= worker_memory(spark)[0]


def default_task_links(spark: SparkSession, objective: str, active: int, churned: int) -> int:
    """The links that a worker has room for beside the users, in whole millions."""
    memory, name = worker_memory(spark)
    if _for_users(active, churned) > 0.9 * memory:
        raise InputError(
            f"About {churned:,} churned and {active:,} active users need "
            f"{_for_users(active, churned) / 0.9 / 2**30:.3g} GB in one Python worker, which has "
            f"{memory / 2**30:.3g} GB for them. Raise {name}, or leave out users."
        )
    links = (memory - _for_users(active, churned)) / BYTES_PER_LINK[objective]
    return min(MOST_LINKS, max(FEWEST_LINKS, int(links / 1e6) * 1_000_000))


def _for_users(active: int, churned: int) -> int:
    return BYTES_PER_ACTIVE * active + BYTES_PER_CHURNED * churned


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
    if given := _gigabytes("NODECOVER_MEMORY_GB"):
        return given
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _gigabytes(variable: str) -> int:
    given = os.environ.get(variable) or "0"
    if not re.fullmatch(r"\d+(\.\d+)?", given):
        raise SetupError(f"{variable} is {given}. Set it to a number, such as 16.")
    return int(float(given) * 2**30)
