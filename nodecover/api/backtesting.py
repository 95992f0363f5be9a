"""Make lists for earlier days of a log, as a plan of each day would have, and see what followed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from nodecover.api.inspecting import session_of
from nodecover.api.planning import given_only
from nodecover.campaign.backtest import DayLists, replays
from nodecover.config import Settings, describe, read_config
from nodecover.config.backtesting import Backtesting
from nodecover.config.reading import ALL_DAYS
from nodecover.errors import NO_LINKS, InputError, explaining_platform, reading_files
from nodecover.input.links import Links
from nodecover.input.tables.memory import rereadable
from nodecover.model.history.learning import last_seen_baseline, past_of
from nodecover.model.history.past import Past, date_of
from nodecover.objectives import DEFAULT, DEFAULT_WITH_PROBABILITIES
from nodecover.output.backtest import BacktestReport
from nodecover.output.exports.overwriting import protect_inputs
from nodecover.output.results import Target
from nodecover.pipeline.backends.memory import InMemory
from nodecover.pipeline.ingest.guards import Feed
from nodecover.pipeline.ingest.intake import read_graph
from nodecover.pipeline.memory.source import Source
from nodecover.pipeline.steps import FirstChoices
from nodecover.progress import collect_notes, note, phase
from nodecover.session.duckdb_engine import DuckDBEngine
from nodecover.session.rows import Engine
from nodecover.session.scratch import temporary_folder

if TYPE_CHECKING:
    from pandas import DataFrame
    from pyspark.sql import SparkSession

    from nodecover.api.keywords import BacktestKeywords


@dataclass(frozen=True, repr=False)
class Backtest:
    """What followed the default lists, those of `reach`, and those of the friends seen last."""

    _report: BacktestReport

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return what `--json` prints: each choice with its totals, and under `days` each day's counts."""
        return self._report.to_dicts()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.to_dicts())

    @property
    def table(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(self.to_dicts()).drop(columns=["days", "warnings"])

    def __str__(self) -> str:
        return self._report.as_text()

    __repr__ = __str__


def backtest(
    log: object,
    *,
    out: Target | None = None,
    spark: SparkSession | None = None,
    config: Target | None = None,
    **options: Unpack[BacktestKeywords],
) -> Backtest:
    """Replay the last `days` of `log`, a window apart. `out` gets the report, as one web page.

    Local files and frames need no Java.
    """
    from_file = read_config(config) if config else {}
    log = rereadable(from_file.get("links") if log is None else log)
    if log is None:
        raise InputError(NO_LINKS)
    of_a_run = {*Settings.model_fields, "links", "store"} - Backtesting.model_fields.keys()
    asked = Backtesting.parse(
        {k: from_file[k] for k in from_file.keys() - of_a_run} | given_only(options)
    )
    given = {name: getattr(asked, name) for name in {*asked.model_fields_set, "method"} - {"days"}}
    # A users table is of today, so only the logs can say who was active on an earlier day.
    if asked.users is not None:
        given["last_seen_column"] = "none"
    given["probability_column"] = "none"  # the backtest is of the probabilities that the log gives
    settings = Settings.of_parsed(given).for_log()
    if out is not None:
        if Path(out).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out {out}: a report is a web page. End its name in .html.")
        protect_inputs([log, config, *settings.sources], out)
    with collect_notes() as notes:
        with phase("Reading the input", quiet=True):
            engine = DuckDBEngine(session_of(spark, None, log, *settings.sources))
            links, past = _read_whole(engine, log, settings)
        made: dict[str, dict[int, DayLists]] = {}
        for day in _days(past, asked.days):
            with phase(f"Lists of {date_of(day)}", quiet=True), engine.temporarily():
                then = settings.model_copy(update={"as_of": date_of(day), "max_lag": ALL_DAYS})
                for choice, lists in _lists(links, then):
                    made.setdefault(choice, {})[day] = lists
    report = BacktestReport(
        replays(past, made), past.window_days, notes, describe(log) or "", settings
    )
    if out is not None:
        path = Path(out).expanduser()
        with temporary_folder("export", path.parent) as scratch:
            (scratch / "page").write_text(report.as_html(), encoding="utf-8")
            (scratch / "page").replace(path)
    return Backtest(report)


def _read_whole(engine: Engine, log: object, settings: Settings) -> tuple[Links, Past]:
    with explaining_platform(), reading_files():
        # Under so many churn days, a log can be read whenever it ends.
        ever = settings.model_copy(update={"churn_days": ALL_DAYS, "look_back": None})
        links = read_graph(engine, log, ever, None)
        feed = Feed(settings.today, {} if links.acts is None else links.acts.count_days())
        if (past := past_of(links, settings, feed.checks_under(settings))) is None:
            raise InputError(
                f"A backtest needs an activity log, and {links.table.name} is read as a friendship "
                "graph. If it is a log, give --time-column; if not, give logs with --activity."
            )
    return links, past


def _days(past: Past, wanted: int) -> list[int]:
    days, extent = past.earlier_days(wanted), past.extent
    if not days:
        span = extent.last - extent.first + 1 if extent.contacts else 0
        raise InputError(
            f"The log has {span:,} days up to {date_of(past.today)}. A backtest needs "
            f"{past.churn_days + past.window_days + 2:,}: more than --churn-days before the lists are "
            "made, and --window-days after. Give a longer log, or fewer of those days."
        )
    if len(days) < wanted:
        note(f"The log is long enough for {len(days)} of the {wanted} days.")
    return days[::-1]


class _ListsOnly(InMemory):
    """A plan that proves its bound only where that can end the search."""

    def prove(self, choices: FirstChoices) -> float | None:
        return super().prove(choices) if self.settings.method == "memetic" else None


def _lists(links: Links, settings: Settings) -> Iterator[tuple[str, DayLists]]:
    """Make the three choices of one day."""
    source = Source(links, None, None, lambda: links.rows.engine.spark, settings)

    def made(asked: Settings) -> DayLists:
        graph = source.graph(asked, object())
        solved = _ListsOnly(graph, asked).solved()
        counts_friends = not (graph.report.has_worth or asked.weighs_senders)
        expected = solved.record.result.fitness if counts_friends and asked is settings else None
        return DayLists(solved.list_rows(), graph.report.probabilities or "none", expected)

    try:
        yield DEFAULT_WITH_PROBABILITIES.name, made(settings)
    except InputError as error:
        raise InputError(f"On {settings.as_of}: {error}") from None
    for_reach = settings.model_copy(update={"objective": DEFAULT.name})
    yield DEFAULT.name, made(for_reach)._replace(probabilities="none")
    assert source.history
    source.history = last_seen_baseline(source.history)
    yield "last_seen", made(settings.model_copy())._replace(probabilities="last_seen")
