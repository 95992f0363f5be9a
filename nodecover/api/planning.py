"""Try budgets and rules in this process. A planner reads its input once, for any number of plans."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, overload

import pyarrow as pa

from nodecover.api.inspecting import session_of
from nodecover.api.plans import Origin, Plan, Plans
from nodecover.config import DEFAULT_STORE, Settings, flag, read_config
from nodecover.config.parsing import is_given
from nodecover.config.planning import ID_LISTS, INPUT_OPTIONS, Planning
from nodecover.config.spelling import flags, spelled
from nodecover.errors import NO_LINKS, InputError, explaining_platform
from nodecover.input.report import UNINVITED
from nodecover.input.tables.memory import rereadable
from nodecover.objectives import DEFAULT
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.overwriting import protect_inputs
from nodecover.output.results import Export, Target, write_arrow
from nodecover.pipeline.backends.memory import InMemory
from nodecover.pipeline.memory.source import Source
from nodecover.progress import collect_notes, log, phase
from nodecover.session import is_frame

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.api.keywords import OnePlanKeywords, PlanKeywords

_OWN_OPTIONS = (
    "budget",
    "spend",
    "unit_value",
    "uplift",
    "ask_cost",
)  # which `run` lacks, or takes one of
_RUN_ONLY = Settings.model_fields.keys() - Planning.model_fields.keys()


class Planner:
    """A graph in memory, and the options that its plans start from."""

    def __init__(
        self,
        links: object,
        run: str | None,
        store: Target | None,
        spark: SparkSession | None,
        config: Target | None,
        options: Mapping[str, object],
    ) -> None:
        self._options = _from_file(config) | given_only({"links": links, "store": store, **options})
        self._links = self._options.pop("links", None)
        self._store: Target | None = self._options.pop("store", None)
        self._config = config
        self._spark = spark
        self._check_source(run)
        settings = _settings_of(_parse({"budget": 1} | self._options))[0]
        self._inputs = [self._links, config]
        self._check_targets(settings, settings.out, settings.lists)
        session = session_of(spark, self._store, self._links, *settings.sources)
        with phase("Reading the input", quiet=True):
            self._source = Source(self._links, run, self._store, session, settings)
            self._source.graph(settings)
        if record := self._source.record:
            self._inputs += record.input.places
            rules = ("spend", "quota", "list_size", "max_invites", "include")
            if unused := [flag(name) for name in rules if record.settings.get(name)]:
                log.info(
                    "The plan uses only the links of the run %s, and not its %s",
                    run,
                    ", ".join(unused),
                )

    def _check_source(self, run: str | None) -> None:
        if run is None and self._links is None:
            raise InputError(f"{NO_LINKS} For a stored run's graph, give --run.")
        named = _flags_in(self._options, INPUT_OPTIONS)
        if self._links is not None:
            named.insert(0, "LINKS")
        if run is not None and named:
            raise InputError(
                f"--run takes its input from the stored run. Leave out either {', '.join(named)} or --run."
            )

    @overload
    def plan(self, **options: Unpack[OnePlanKeywords]) -> Plan: ...
    @overload
    def plan(self, **options: Unpack[PlanKeywords]) -> Plans: ...
    def plan(self, **options: object) -> Plan | Plans:
        """Return a `Plan`, or `Plans` if `budget` or `spend` is a list. Options override the planner's."""
        overrides = given_only(options)
        if named := _flags_in(overrides, INPUT_OPTIONS):
            raise InputError(
                f"{', '.join(named)} decides how the input is read. Give it to nodecover.planner, not to "
                "plan()."
            )
        given = self._options | overrides
        asked = _parse(given)
        steps = [self._source.with_defaults(step) for step in _settings_of(asked)]
        first = steps[0]
        if len(steps) > 1 and (first.out is not None or first.lists is not None):
            raise InputError(
                "--out and --lists can hold only one plan. Give a single budget or spend with them."
            )
        self._check_targets(first, first.out, first.lists)
        new_id_lists = object() if overrides.keys() & {*ID_LISTS} else None
        graph = self._source.graph(first, new_id_lists)
        origin = Origin(
            self._words_of_run(first, given),
            partial(self._check_targets, first),
            partial(self._write, first),
        )
        active = len(graph.keys)
        by_size = {(min(active, s.users_to_choose(active)), s.spend or 0): s for s in steps}
        plans = Plans()
        with collect_notes() as notes:
            for size in sorted(by_size):
                with phase(f"Plan {len(plans) + 1} of {len(by_size)}", quiet=True):
                    plans.append(Plan(InMemory(graph, by_size[size]).solved(), origin))
        if asked.unit_value is not None:
            plans.put_in_money(_value_of_fitness(asked, plans[0]), asked.ask_cost or 0.0)
        for each in plans:
            each.record.warnings[:] = [*self._source.notes, *notes]
        plans[0].export(first.out, first.lists)
        asked_for_several = any(_is_collection(given.get(name)) for name in ("budget", "spend"))
        return plans if asked_for_several or len(steps) > 1 else plans[0]

    def _words_of_run(self, settings: Settings, given: Mapping[str, object]) -> list[str]:
        links = self._links
        options = {name: getattr(settings, name) for name in given if name not in _OWN_OPTIONS}
        if record := self._source.record:
            stored = Settings(**record.settings).model_dump(exclude_defaults=True)
            links = record.input.source
            options = {n: stored[n] for n in (*INPUT_OPTIONS, "exclude") if n in stored} | options
        options |= {"store": self._store, "config": self._config}
        return [spelled("links", links), *flags(options)]

    def _check_targets(self, settings: Settings, *targets: Target | None) -> None:
        check_target(*targets)
        protect_inputs([*self._inputs, *settings.sources, self._store or DEFAULT_STORE], *targets)

    def _write(self, settings: Settings, rows: pa.Table, export: Export) -> None:
        inputs = [*self._inputs, *settings.sources]

        def checked_session() -> SparkSession:
            """Only Spark knows the files of a DataFrame or a table, which no export may replace."""
            from nodecover.api.opening import open_for_export

            spark = session_of(self._spark, self._store, *inputs, export.target)()
            return open_for_export(self._store, spark, inputs, export.target).spark

        with explaining_platform():
            if any(map(is_frame, inputs)):
                checked_session()
            write_arrow(rows, export, checked_session)


def planner(
    links: object = None,
    *,
    run: str | None = None,
    store: Target | None = None,
    spark: SparkSession | None = None,
    config: Target | None = None,
    **options: Unpack[PlanKeywords],
) -> Planner:
    """Read `links`, as `nodecover.run` would, or the graph of a stored `run`, for `.plan(...)`.

    Local files and frames, and a run in a local folder, need no Java. docs/plan.md has the options.
    """
    return Planner(links, run, store, spark, config, options)


@overload
def plan(
    links: object = None,
    *,
    run: str | None = None,
    store: Target | None = None,
    spark: SparkSession | None = None,
    config: Target | None = None,
    **options: Unpack[OnePlanKeywords],
) -> Plan: ...
@overload
def plan(
    links: object = None,
    *,
    run: str | None = None,
    store: Target | None = None,
    spark: SparkSession | None = None,
    config: Target | None = None,
    **options: Unpack[PlanKeywords],
) -> Plans: ...
def plan(
    links: object = None,
    *,
    run: str | None = None,
    store: Target | None = None,
    spark: SparkSession | None = None,
    config: Target | None = None,
    **options: object,
) -> Plan | Plans:
    """Return `planner(...).plan()`: a `Plan`, or `Plans` for several budgets or spends."""
    given = given_only(options)
    whole = _from_file(config) | given
    # A missing budget is refused before the input is read.
    _settings_of(_parse({name: whole[name] for name in whole if name not in ("links", "store")}))
    return Planner(links, run, store, spark, config, given).plan()


def _value_of_fitness(asked: Planning, plan: Plan) -> float:
    """Return the money that one unit of fitness brings. Only what an invitation adds brings any."""
    assert asked.unit_value is not None
    if asked.uplift is not None:
        return asked.unit_value * asked.uplift
    if (
        plan.record.input.probabilities in UNINVITED
        and plan.record.settings["objective"] != DEFAULT.name
    ):
        raise InputError(
            "--unit-value would put money on reunions that happen without an invitation. Say what "
            "inviting adds, as a share of those, such as --uplift 30%. To measure that, divide the "
            "extra returns that `lift` gives for a run by that run's reunions expected."
        )
    record = plan.record
    is_for_extra = record.input.probabilities == "series" or record.input.uninvited_rate is not None
    if is_for_extra and record.shown_lift is None:
        raise InputError(
            "--unit-value would put money on extra returns that the control group has not shown. Leave "
            "it out until the lift's interval is above zero. Or assume an effect: plan without "
            "--series and --model, and give --uplift 30%."
        )
    return asked.unit_value


def given_only(options: Mapping[str, object]) -> dict[str, Any]:
    """Return the options that have a value. One that could be read only once is read now."""
    return {name: rereadable(value) for name, value in options.items() if is_given(value)}


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _flags_in(given: Mapping[str, object], names: Collection[str]) -> list[str]:
    return [flag(name) for name in names if given.get(name) is not None]


def _from_file(config: Target | None) -> dict[str, Any]:
    """Read a file that may be a run's. Its exports are the campaign's, which no plan may replace."""
    options = read_config(config) if config else {}
    return {name: options[name] for name in options if name not in (*_RUN_ONLY, "out", "lists")}


def _parse(given: Mapping[str, object]) -> Planning:
    if named := _flags_in(given, _RUN_ONLY):
        raise InputError(
            "A plan stores nothing, breeds no generations and draws no control group. Give "
            f"{', '.join(sorted(named))} to `nodecover run`."
        )
    return Planning.parse(given)


def _settings_of(asked: Planning) -> list[Settings]:
    """Return the settings of a run for each budget or spend."""
    shared = {name: getattr(asked, name) for name in asked.model_fields_set - {*_OWN_OPTIONS}}
    budgets: Sequence[object] = asked.budget or (None,)
    spends: Sequence[object] = asked.spend or (None,)
    return [
        Settings.of_parsed(shared | {"budget": budget, "spend": spend})
        for budget in budgets
        for spend in spends
    ]
