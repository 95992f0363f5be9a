"""Start a Python worker and load its kernels while the graph is still being written."""

from contextlib import suppress
from functools import lru_cache

from pyspark.sql import SparkSession

from nodecover.kernels.lazy_greedy import lazy_greedy
from nodecover.objectives import OBJECTIVES
from nodecover.search.subproblem import Columns, Task, solve
from nodecover.session import is_local


@lru_cache(maxsize=1)
def warm_up(spark: SparkSession) -> None:
    """That takes seconds. On a cluster it would warm one worker of many, so it is left out."""
    if is_local(spark):
        gene = spark.sql("SELECT 0L AS gene, array(0L) AS neighbours")
        with suppress(Exception):  # greedy reports any real fault, once the run can be resumed
            solve(gene, OBJECTIVES["reach"], _pick, "gene bigint").collect()


def _pick(task: Task) -> Columns:
    return {"gene": lazy_greedy(task.problem, 1)[0]}
