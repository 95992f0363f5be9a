"""The public functions: a planner reads a graph once, and answers one question after another."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

from nodecover.api.inspecting import session_of
from nodecover.api.planning import tables, wording
from nodecover.api.planning.answers import Command, Plan, Plans
from nodecover.api.planning.compiling import compiling
from nodecover.api.planning.reading import Source
from nodecover.api.planning.solving import paying_budget, solve
from nodecover.config import DEFAULT_STORE, Settings, flag, read_config
from nodecover.config.planning import ID_LISTS, INPUT_OPTIONS, Planning
from nodecover.errors import NO_LINKS, InputError, explaining_platform
from nodecover.input.tables.memory import rereadable
from nodecover.output.exports.checks import check_target, format_of
from nodecover.output.exports.overwriting import spare_inputs
from nodecover.output.exports.records import records_of
from nodecover.pipeline.ingest.chances import with_objective
from nodecover.progress import log, noting, phase
from nodecover.session import is_frame

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import SparkSession

    from nodecover.api.keywords import PlanKeywords

Location = str | os.PathLike[str]
_OWN = ("budget", "spend", "unit_value", "ask_cost")  # which `run` lacks, or takes one of


class Planner:
    """A graph in memory, and the options that its plans start from."""

    def __init__(
        self, links: Any, run: str | None, store: Location | None, spark: Any,
        config: Location | None, options: Mapping[str, Any],
    ) -> None:  # fmt: skip
        given = _from_file(config) | said({"links": links, "store": store, **options})
        links, store = given.pop("links", None), given.pop("store", None)
        if run is None and links is None:
            raise InputError(f"{NO_LINKS} For a stored run's graph, give --run.")
        if run is not None and (
            named := ["LINKS"] * (links is not None) + _flags_in(given, INPUT_OPTIONS)
        ):
            raise InputError(
                f"--run takes its input from the stored run. Leave out either {', '.join(named)} or --run."
            )
        self._options, self._links, self._config, self._store = (
            given,
            rereadable(links),
            config,
            store,
        )
        self._spark = spark
        settings = _steps(_parsed({"budget": 1} | given))[0]
        self._check_targets(settings, settings.out, settings.lists)
        with phase("Reading the input", quiet=True):
            self._source = Source(self._links, run, store, spark, settings)
            self._source.network(settings, None)
        if record := self._source.record:
            rules = ("spend", "quota", "list_size", "max_invites", "include")
            if own := _flags_in({n: record.settings.get(n) or None for n in rules}, rules):
                log.info(
                    "The plan uses only the links of the run %s, and not its %s",
                    run,
                    ", ".join(own),
                )

    def plan(self, **options: Unpack[PlanKeywords]) -> Any:
        """A `Plan`; or `Plans`, if `budget` or `spend` is a list. Options override the planner's."""
        if named := _flags_in(given := said(options), INPUT_OPTIONS):
            raise InputError(
                f"{', '.join(named)} decides how the input is read. Give it to nodecover.planner, not to "
                "plan()."
            )
        lists = object() if given.keys() & {*ID_LISTS} else None
        asked = _parsed(given := self._options | given)
        steps = _steps(asked)
        first, plans = steps[0], Plans()
        if len(steps) > 1 and (first.out is not None or first.lists is not None):
            raise InputError(
                "--out and --lists can hold only one plan. Give a single budget or spend with them."
            )
        self._check_targets(first, first.out, first.lists)
        network = self._source.network(first, lists)
        command = Command(
            self._words(first, given),
            lambda *targets: self._check_targets(first, *targets),
            lambda rows, target: self._write(first, rows, target),
        )
        active = len(network.keys)
        sized = {
            (min(active, each.users_to_choose(active)), each.spend or 0): each for each in steps
        }
        with compiling(first.method == "memetic") as before_refining, noting() as notes:
            for _, step in sorted(sized.items()):
                step = with_objective(step, network.rows.report)
                with phase(f"Plan {len(plans) + 1} of {len(sized)}", quiet=True):
                    plans.append(
                        Plan(network, solve(network, step, before_refining), step, command)
                    )
            if (value := asked.unit_value) is not None:
                cost = asked.ask_cost or 0.0
                for each in plans:
                    each.net = value * each.fitness - cost * each.selected - (each.spent or 0)
                best = plans.best.selected if (plans.best.net or 0) > 0 else 0
                if not plans.best.record.limits.rules:
                    best = paying_budget(network, step, value, cost)
                for each in plans:
                    each.best_budget = best
        for each in plans:
            each.record.warnings[:] = [*self._source.notes, *notes]
        plans[0].export(first.out, first.lists)
        is_list = any(
            hasattr(given.get(n), "__iter__") and not isinstance(given[n], str) for n in _OWN
        )
        return plans if is_list or len(steps) > 1 else plans[0]

    def _words(self, settings: Settings, given: Mapping[str, Any]) -> list[str]:
        links, options = self._links, {n: getattr(settings, n) for n in given if n not in _OWN}
        if record := self._source.record:
            stored = Settings(**record.settings).model_dump(exclude_defaults=True)
            theirs = {name: stored[name] for name in (*INPUT_OPTIONS, "exclude") if name in stored}
            links, options = record.input.source, theirs | options
        options |= {"store": self._store, "config": self._config}
        return [wording.spelled("links", links), *wording.flags(options)]

    def _inputs(self, settings: Settings) -> list[Any]:
        record = getattr(self, "_source", None) and self._source.record
        return [
            self._links,
            self._config,
            *settings.sources,
            *(record.input.places if record else ()),
        ]

    def _check_targets(self, settings: Settings, *targets: Any) -> None:
        check_target(*targets)
        spare_inputs([*self._inputs(settings), self._store or DEFAULT_STORE], *targets)

    def _write(self, settings: Settings, rows: pa.Table, target: Any) -> None:
        inputs = self._inputs(settings)
        if format_of(os.fspath(target)) == "jsonl":
            rows = records_of(rows, settings.today)
        if tables.is_local_file(target) and not any(map(is_frame, inputs)):
            tables.write_file(rows, target)
            return
        from nodecover.api.opening import open_for_export
        from nodecover.output.exports.targets import export

        with explaining_platform():
            spark = session_of(self._spark, self._store, *inputs, target)()
            open_for_export(self._store, spark, inputs, target)
            export(
                spark.createDataFrame(rows),
                target,
                ["rank"] if "gain" in rows.column_names else ["active", "rank"],
            )


def planner(
    links: Any = None,
    *,
    run: str | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
    config: Location | None = None,
    **options: Unpack[PlanKeywords],
) -> Planner:
    """Read `links`, as `nodecover.run` would, or the graph of a stored `run`, for `.plan(...)`.

    Local files and frames, and a run in a local folder, need no Java. docs/plan.md has the options.
    """
    return Planner(links, run, store, spark, config, options)


def plan(
    links: Any = None,
    *,
    run: str | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
    config: Location | None = None,
    **options: Unpack[PlanKeywords],
) -> Any:
    """`planner(...).plan()` in one call: a `Plan`, or `Plans` for several budgets or spends."""
    return answer(links, run, store, spark, config, options)


def answer(
    links: Any, run: str | None, store: Location | None, spark: Any,
    config: Location | None, options: Mapping[str, Any],
) -> Any:  # fmt: skip
    """A missing budget is refused before the input is read."""
    options = said(options)
    _steps(
        _parsed(
            {k: v for k, v in (_from_file(config) | options).items() if k not in ("links", "store")}
        )
    )
    return Planner(links, run, store, spark, config, options).plan()


def said(options: Mapping[str, Any]) -> dict[str, Any]:
    """None and the empty text leave an option out."""
    given = {name: value for name, value in options.items() if value is not None}
    return {name: rereadable(it) for name, it in given.items() if not isinstance(it, str) or it}


def _flags_in(given: Mapping[str, Any], names: tuple[str, ...]) -> list[str]:
    return [flag(name) for name in names if given.get(name) is not None]


def _from_file(config: Location | None) -> dict[str, Any]:
    """A run's file serves too. Its exports are the campaign's, which no what-if may replace."""
    filed = read_config(config) if config else {}
    return {
        k: v
        for k, v in filed.items()
        if k not in (*(Settings.model_fields.keys() - Planning.model_fields.keys()), "out", "lists")
    }


def _parsed(given: Mapping[str, Any]) -> Any:
    if named := _flags_in(
        given, tuple(Settings.model_fields.keys() - Planning.model_fields.keys())
    ):
        raise InputError(
            f"A plan stores nothing, and has no generations and no holdout. Give {', '.join(sorted(named))} "
            "to `nodecover run`."
        )
    return Planning.parse(given)


def _steps(asked: Any) -> list[Settings]:
    """The settings of a run for each budget or spend."""
    shared = {name: getattr(asked, name) for name in asked.model_fields_set - {*_OWN}}
    return [
        Settings.parse(shared | {"budget": budget, "spend": spend})
        for budget in asked.budget or [None]
        for spend in asked.spend or [None]
    ]
