"""Independent Spark jobs, run at once: a kernel or a commit leaves most cores idle."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def together(first: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
    """`first` stays in the caller's thread, where an interrupt and the job group reach it."""
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(job) for job in others]
        return [first(), *(future.result() for future in futures)]
