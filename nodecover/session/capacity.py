"""The memory and cores of this machine and of a session's workers, and what fits in them."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from nodecover.config.options import MOST_REGIONS
from nodecover.errors import InputError, SetupError
from nodecover.objectives import OBJECTIVES

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# What a kernel needs at its peak, for each active and each churned user.
BYTES_PER_USER = (120, 80)
LEAN_BYTES = (88, 44)  # for `reach` under a budget alone
LEANEST_BYTES = (52, 44)  # for the same with no local search
BYTES_PER_LINK = 60
BYTES_PER_BINARY_LINK = 30  # under an objective without probabilities
BYTES_TO_NUMBER = 40  # to number each churned user, before any kernel runs
FEWEST_LINKS, MOST_LINKS = 1_000_000, 200_000_000
_USERS_SHARE = 0.9  # the users take at most this share of a worker's memory

# This limits a worker's address space, most of which holds no data.
_MEMORY_SETTING = "spark.executor.pyspark.memory"
POOL_SETTING = "spark.executorEnv.ARROW_DEFAULT_MEMORY_POOL"
_IMPORT_BYTES = 850 * 2**20  # with Numba's compiler and XGBoost
_ARROW_POOL_BYTES = 2**30  # reserved at once, unless the pool is "system"
_MIN_BYTES_FOR_POOL = (
    1300 * 2**20
)  # under a lower limit that fails, and the pool takes small pieces


def is_local(spark: SparkSession) -> bool:
    """Return whether the executors run on this machine."""
    return setting(spark, "spark.master").startswith("local")


def is_connect(spark: SparkSession) -> bool:
    return "connect" in type(spark).__module__


def setting(spark: SparkSession, name: str) -> str:
    """Return a Spark setting, or "" if it is unset or, as on serverless compute, hidden."""
    with suppress(Exception):
        return spark.conf.get(name, "") or ""
    return ""


def worker_memory(spark: SparkSession, kernels: int = 2) -> tuple[float, str]:
    """Return the bytes for each of `kernels` concurrent kernels, and the setting to raise."""
    if given := _bytes_from_variable("NODECOVER_WORKER_MEMORY_GB"):
        return given, "NODECOVER_WORKER_MEMORY_GB"
    if limit := _parse_bytes(setting(spark, _MEMORY_SETTING)):
        per_core = limit / int(setting(spark, "spark.executor.cores") or 1)
        if setting(spark, POOL_SETTING) == "system" or per_core <= _MIN_BYTES_FOR_POOL:
            return max(0, per_core - _IMPORT_BYTES), _MEMORY_SETTING
        fix = f"{_MEMORY_SETTING} (or free 1 GB of it with {POOL_SETTING}=system)"
        return max(0, per_core - _IMPORT_BYTES - _ARROW_POOL_BYTES), fix
    if is_local(spark):  # the kernels share what the JVM leaves
        return 0.56 * available_memory() / min(
            kernels, max(2, _local_threads(spark))
        ), "NODECOVER_MEMORY_GB"
    # A serverless function gets about 1 GB, and neither setting reaches it.
    return (
        750e6,
        f"{_MEMORY_SETTING} or NODECOVER_WORKER_MEMORY_GB, on compute that is not serverless",
    )


def _parse_bytes(size: str) -> int:
    """Parse a memory setting as Spark does. A bare number is megabytes, and no setting is 0."""
    match = re.fullmatch(r"(\d+)(b|[kmgtp]b?)?", size.strip().lower())
    if not match:
        return 0
    unit = (match[2] or "m")[0]
    return int(match[1]) << (10 * "bkmgtp".index(unit))


def numbering_fits(spark: SparkSession, churned: int) -> bool:
    """Return whether one worker has the memory to number all the churned users."""
    return BYTES_TO_NUMBER * churned <= worker_memory(spark, 1)[0]


def second_kernel_fits(spark: SparkSession, active: int, churned: int) -> bool:
    """Return whether a second kernel fits beside the one that computes the bound."""
    return _user_bytes(active, churned, BYTES_PER_USER) <= _USERS_SHARE * worker_memory(spark)[0]


def default_task_links(
    spark: SparkSession,
    objective: str,
    active: int,
    churned: int,
    refinements: int = 2,
    has_rules: bool = True,
) -> int:
    """Return how many links fit in a worker beside the users, in whole millions."""
    # Costs and segments that are all zero take no memory, but they do take address space.
    is_lean = OBJECTIVES[objective].is_binary and not (has_rules or setting(spark, _MEMORY_SETTING))
    per_user = BYTES_PER_USER
    if is_lean:
        per_user = LEAN_BYTES if refinements else LEANEST_BYTES
    needed = _user_bytes(active, churned, per_user)
    memory, name = worker_memory(spark, max(2, refinements))
    if needed > _USERS_SHARE * memory and refinements < 2:
        memory, name = worker_memory(spark, 1)
    if needed > _USERS_SHARE * memory:
        hint = " --method greedy needs less." if per_user == LEAN_BYTES else ""
        if needed <= _USERS_SHARE * worker_memory(spark)[0]:
            hint = f" The {refinements} local searches run at once: --refinements 2 would fit."
        raise InputError(
            f"About {churned:,} churned and {active:,} active users need "
            f"{needed / _USERS_SHARE / 2**30:.3g} GB in one Python worker, which has "
            f"{memory / 2**30:.3g} GB for them. Raise {name}, or leave out --regions 1.{hint}"
        )
    links = (memory - needed) / _bytes_per_link(objective)
    return min(MOST_LINKS, max(FEWEST_LINKS, int(links / 1e6) * 1_000_000))


def regions_needed(
    spark: SparkSession, objective: str, active: int, links: int, widest: int
) -> int:
    """Return the number of regions for which each region surely fits in a worker.

    At worst every link has a churned user of its own, and a region overshoots its share by the
    `widest` active user's links.
    """
    memory, name = worker_memory(spark, _local_threads(spark))
    per_link = _bytes_per_link(objective) + BYTES_PER_USER[1]
    room = _USERS_SHARE * memory - per_link * widest
    total = per_link * links + BYTES_PER_USER[0] * active
    if room > 0 and math.ceil(total / room) <= MOST_REGIONS:
        return math.ceil(total / room)
    too_much = f"too much for Python workers of {memory / 2**30:.3g} GB, in any number of regions"
    if per_link * widest > memory / 2:
        raise InputError(
            f"An active user with {widest:,} friends is {too_much}. Raise {name}, or leave that "
            "user out with --exclude."
        )
    raise InputError(f"{links:,} links are {too_much}. Raise {name}.")


def _bytes_per_link(objective: str) -> int:
    return BYTES_PER_BINARY_LINK if OBJECTIVES[objective].is_binary else BYTES_PER_LINK


def _user_bytes(active: int, churned: int, per_user: tuple[int, int]) -> int:
    return per_user[0] * active + per_user[1] * churned


def barrier_slots(spark: SparkSession) -> int:
    """Return how many tasks can surely run at once in a barrier stage, or 0 if none is allowed.

    Asking for more than there are would hang.
    """
    if is_connect(spark) or setting(spark, "spark.dynamicAllocation.enabled") == "true":
        return 0
    return slots(spark)


def slots(spark: SparkSession) -> int:
    """Return how many tasks run at once, or 1 if that is unknown.

    A cluster's cores are counted from `range`, which makes one partition for each unless a setting
    says otherwise.
    """
    if is_local(spark):
        cores = _local_threads(spark)
    elif setting(spark, "spark.default.parallelism") or setting(
        spark, "spark.sql.leafNodeDefaultParallelism"
    ):
        return 1
    else:
        partitions = spark.range(10_000).selectExpr("spark_partition_id()").distinct().count()
        cores = partitions if partitions > 2 else 1  # it makes two even when there is one core
    return max(1, cores // int(setting(spark, "spark.task.cpus") or 1))


def _local_threads(spark: SparkSession) -> int:
    """Return the number of task threads of a local session."""
    threads = re.match(r"local(?:\[(\d+|\*))?", setting(spark, "spark.master"))
    count = (threads and threads[1]) or "1"
    return available_cores() if count == "*" else int(count)


def available_cores() -> int:
    """Return the cores that this process may use, under its affinity and a container's quota."""
    import joblib  # which takes a tenth of a second to load

    return int(joblib.cpu_count())


def available_memory() -> int:
    """Return NODECOVER_MEMORY_GB in bytes, or else the machine's or the container's memory."""
    if given := _bytes_from_variable("NODECOVER_MEMORY_GB"):
        return given
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _bytes_from_variable(variable: str) -> int:
    """Return the bytes in an environment variable that holds gigabytes, or 0 if it is unset."""
    given = os.environ.get(variable) or "0"
    if not re.fullmatch(r"\d+(\.\d+)?", given):
        raise SetupError(f"{variable} is {given}. Set it to a number, such as 16.")
    return int(float(given) * 2**30)
