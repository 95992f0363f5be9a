"""Independent Spark jobs, run at once: a kernel or a commit leaves most cores idle."""

import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any, TypeVar

from pyspark.sql import SparkSession

T = TypeVar("T")


def together(first: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
    """`first` stays in the caller's thread, where an interrupt and the job group reach it."""
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(copy_context().run, job) for job in others]
        return [first(), *(future.result() for future in futures)]


@contextmanager
def beside(spark: SparkSession, job: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a long job beside the block, which does not wait for it if it fails or is interrupted.

    Spark Connect then cancels the job. A classic session cannot reach another thread's job but by
    cancelling all of the caller's, so there it ends by itself or with the process: a late commit of
    its must do no harm.
    """
    tag, future = f"nodecover-{uuid.uuid4().hex}", Future[T]()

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
