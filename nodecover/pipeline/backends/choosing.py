"""Which back end a stored run has."""

from nodecover.pipeline.backends.one_task import OneTask
from nodecover.pipeline.backends.regions import InRegions
from nodecover.pipeline.backends.spark import OnSparkStore
from nodecover.pipeline.context import Run
from nodecover.store import Store


def backend_for(store: Store, run: Run) -> OnSparkStore:
    return OneTask(store, run) if run.regions == 1 else InRegions(store, run)
