"""Which way the input takes: Arrow, a stored run or, on the first doubt, Spark's readers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from nodecover.api.planning import arrow_input
from nodecover.api.planning.id_lists import under_lists
from nodecover.api.planning.network import Network, network_of
from nodecover.api.planning.rows import DoubtError, Rows
from nodecover.api.planning.stored_input import stored_rows
from nodecover.config import DEFAULT_STORE, Settings
from nodecover.config.planning import ID_LISTS
from nodecover.errors import InputError, explaining_platform
from nodecover.progress import log, tally
from nodecover.store import campaigns
from nodecover.store.ledger import Ledger

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Session: TypeAlias = "SparkSession | Callable[[], SparkSession] | None"  # or what starts one


class Source:
    """Links or a stored run. It is read once, unless a later plan asks what only Spark can answer."""

    def __init__(self, links: Any, run: str | None, store: Any, spark: Session) -> None:
        self._links, self._store, self._spark = links, store, spark
        self._rows: Rows | None = None  # before any list of ids
        self._last: tuple[tuple[object, ...], Network] | None = None  # and what it was made for
        self.record = None
        if run is not None:
            ledger = Ledger(store or DEFAULT_STORE, self.session)
            self.record = campaigns.named(ledger, run)
            self._rows = stored_rows(ledger, self.record)

    def session(self, *places: Any) -> SparkSession:
        from nodecover.api.opening import session_for

        return (
            self._spark()
            if callable(self._spark)
            else session_for(self._spark, self._store, *places)
        )

    def network(self, settings: Settings, lists: object) -> Network:
        """`lists` stands for the lists of ids in `settings`: they are read again once it changes."""
        # A model or the senders' chances are applied as the objective calls for.
        weighs = settings.model or settings.weighs_senders
        key = lists, weighs and settings.model_dump(include={"objective"}, exclude_unset=True)
        if self._last is None or self._last[0] != key or self._lacks(self._last[1].rows, settings):
            self._last = key, self._read(settings)
            facts, report = self._last[1].facts(), self._last[1].report()
            log.info(
                "Read %s rows: %s links from %s active to %s churned users%s",
                *(f"{n:,}" for n in (report.rows, facts.links, facts.active, facts.churned)),
                f". Set aside: {tally(report.set_aside)}" if report.set_aside else "",
            )
        return self._last[1]

    def _lacks(self, rows: Rows, settings: Settings) -> bool:
        """Whether a rule needs a column that is there, but has not been read."""
        for rule, trait in (("spend", "cost"), ("quota", "segment")):
            if getattr(settings, rule) and not rows.has(trait):
                if rows.has(f"doubtful {trait}"):
                    return True
                fix = f"Give --users, with a column `{trait}` or --{trait}-column."
                if self.record:
                    fix = f"A run without --{rule} stores none: plan from its input."
                raise InputError(f"--{rule} needs each active user's {trait}. {fix}")
        return False

    def _read(self, settings: Settings) -> Network:
        try:
            if self._rows is None:
                self._rows = arrow_input.read_rows(self._links, settings)
                for reason in settings.unused():
                    log.warning(reason)
            if self._lacks(self._rows, settings):
                raise DoubtError("the users' costs or segments may need cleaning")
            network = network_of(under_lists(self._rows, settings))
            if network.conflicts and not settings.skip_bad_rows:
                raise DoubtError("some links come again with another probability")
        except DoubtError as doubt:
            log.warning("Reading through Spark, which needs Java, as %s.", doubt)
            with explaining_platform():
                return self._through_spark(settings)
        return network

    def _through_spark(self, settings: Settings) -> Network:
        from nodecover.api.planning.spark_input import read_network
        from nodecover.store import Store

        spark = self.session(self._links, *settings.sources)
        store = Store(spark, self._store or DEFAULT_STORE)
        if self.record and (stored := self._rows):
            told = settings.model_copy(update={"users": stored.users})
            network = read_network(stored.links, told, store)
            read = network.rows.report.model_dump(include={"set_aside", "id_lists"})
            return replace(
                network, rows=replace(network.rows, report=stored.report.model_copy(update=read))
            )
        network = read_network(self._links, settings, store)
        is_ruled = settings.model or settings.weighs_senders or settings.cooldown or settings.series
        if not is_ruled and all(getattr(settings, name) is None for name in ID_LISTS):
            self._rows = network.rows
        return network
