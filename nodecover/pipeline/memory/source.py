"""A plan's input: a run's intake on DuckDB, kept from one question to the next."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from nodecover.config import DEFAULT_STORE, Settings
from nodecover.errors import InputError, explaining_platform, reading_files
from nodecover.input.cells import words
from nodecover.input.links import Links
from nodecover.input.users import open_users
from nodecover.model.history.learning import History
from nodecover.pipeline.ingest import refusals
from nodecover.pipeline.ingest.intake import (
    read_graph,
    stored_reunion_model,
    take_in,
    with_log_defaults,
)
from nodecover.pipeline.ingest.record import log_input
from nodecover.pipeline.memory.graph import ArrayGraph, array_graph
from nodecover.pipeline.memory.stored_input import stored_tables
from nodecover.progress import collect_notes
from nodecover.session.duckdb_engine import DuckDBEngine
from nodecover.store import campaigns
from nodecover.store.models import load_model
from nodecover.store.reader import StoreReader

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Placeholders for the rules that make the reader take each user's cost or segment.
_PLACEHOLDER_RULES: dict[str, object] = {"spend": 1.0, "quota": {"": "0.."}}
_OF_THE_STORED_RUN = {"uninvited_rate", "expects_reach", "probabilities", "learned_from"}


class Source:
    """Links or a stored run. It is read once, unless a later plan needs a column that was not."""

    def __init__(
        self,
        links: object,
        run: str | None,
        store: str | os.PathLike[str] | None,
        session: Callable[[], SparkSession],
        settings: Settings,
    ) -> None:
        self._links = links
        self._store = store
        self._session = session
        self._engine = links.rows.engine if isinstance(links, Links) else DuckDBEngine(session)
        self._stored_users: dict[str, object] = {}
        self._read: tuple[dict[str, object], Links] | None = None  # with its placeholder rules
        self._graph: tuple[tuple[object, ...], ArrayGraph] | None = None  # with what it depends on
        self.history: History | None = None  # it is learned once
        self.notes: list[str] = []
        self.record = None if run is None else campaigns.get_result(self._store_reader, run)
        if self.record:
            self._engine.check_fits_memory(self.record.graph.links, f"The run {self.record.run_id}")
            self._links, users, parts = stored_tables(self._store_reader, self.record)
            self._stored_users = {"users": users}
            if parts is not None:
                reunion_model = stored_reunion_model(self._store_reader, self.record)
                self.history = History(self._engine.rows(parts), reunion_model, True)
        self._model = load_model(self._store_reader, settings.model) if settings.model else None

    @cached_property
    def _store_reader(self) -> StoreReader:
        return StoreReader(self._store or DEFAULT_STORE, self._session)

    def graph(self, settings: Settings, id_lists: object = None) -> ArrayGraph:
        """Return the graph under these settings.

        `id_lists` is a token for the lists of ids in `settings`, which are read again if it changes.
        """
        settings = settings.model_copy(update=self._stored_users).in_series().with_defaults()
        with explaining_platform(), reading_files(), collect_notes() as notes:
            rules, links = self._links_under(settings)
            refusals.check_segments(links.users, settings)
            objective = None
            # The objective decides how the probabilities of senders and of a log are applied.
            if settings.weighs_senders or links.acts is not None or self.record:
                objective = settings.model_dump(include={"objective"}, exclude_unset=True)
            key = (id_lists, objective, links)
            if self._graph is None or self._graph[0] != key:
                self._graph = key, self._take_in(links, settings.filled(**rules))
        self.notes += [text for text in notes if text not in self.notes]
        return self._graph[1]

    def with_defaults(self, settings: Settings) -> Settings:
        """Fill in the defaults that depend on the kind of input, which must have been read."""
        assert self._read
        if self.record and self.record.input.has_history:
            return settings.for_log()
        return with_log_defaults(settings, self._read[1])

    def _links_under(self, settings: Settings) -> tuple[dict[str, object], Links]:
        """Read the links. Costs and segments that no rule needs yet are read too, if they are sound."""
        needed = {rule: it for rule, it in _PLACEHOLDER_RULES.items() if getattr(settings, rule)}
        if self._read and needed.keys() <= self._read[0].keys():
            return self._read
        if self.record and (lacking := [r for r in needed if not self.record.settings.get(r)]):
            trait = "cost" if lacking[0] == "spend" else "segment"
            raise InputError(
                f"--{lacking[0]} needs each active user's {trait}, which a run stores only if it had "
                f"--{lacking[0]}. Plan on the run's input instead of with --run."
            )
        self._read = None
        if settings.users is not None and not settings.skip_bad_rows:
            table = open_users(self._engine, settings).table
            possible = dict(needed)
            if settings.cost_column or table.named(words.COST):
                possible["spend"] = _PLACEHOLDER_RULES["spend"]
            if settings.segment_column or table.named(words.SEGMENT):
                possible["quota"] = _PLACEHOLDER_RULES["quota"]
            if possible != needed:
                with suppress(InputError):
                    self._read = possible, self._read_links(settings.filled(**possible))
        if self._read is None:
            self._read = needed, self._read_links(settings.filled(**needed))
        return self._read

    def _read_links(self, settings: Settings) -> Links:
        return read_graph(self._engine, self._links, settings, self._model)

    def _take_in(self, links: Links, settings: Settings) -> ArrayGraph:
        given = take_in(self._store_reader, links, settings, self._model, history=self.history)
        self.history = given.history
        if self.record:
            given.report.source = f"the run {self.record.run_id}"
            given.report.columns = {}
            for name in _OF_THE_STORED_RUN:
                if value := getattr(self.record.input, name):
                    setattr(given.report, name, value)
        graph = array_graph(given)
        if self._graph is None or self._graph[1].report.set_aside != graph.report.set_aside:
            log_input(graph.facts(), graph.report)
        return graph
