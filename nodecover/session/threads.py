"""Run independent Spark jobs concurrently, since a kernel or a commit leaves most cores idle."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")


def run_in_parallel(first: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
    """Run the jobs in threads, and return their results in order.

    `first` stays in the caller's thread, where an interrupt and the job group reach it.
    """
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(copy_context().run, job) for job in others]
        return [first(), *(future.result() for future in futures)]


@contextmanager
def run_in_background(spark: SparkSession, job: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a long job in the background during the block, and wait for it at the block's end.

    If the block fails or is interrupted, nothing waits, and Spark Connect cancels the job. A classic
    session could do that only by cancelling all of the caller's jobs, so there the job runs on until
    it or the process ends. A late commit by the job must therefore do no harm.
    """
    tag = f"nodecover-{uuid.uuid4().hex}"
    future = Future[T]()

    def work() -> None:
        with suppress(Exception):  # a tag belongs to its thread; a platform may allow none
            spark.addTag(tag)
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
    try:
        yield future
    except BaseException:
        with suppress(Exception):
            spark.interruptTag(tag)
        raise
    future.result()
