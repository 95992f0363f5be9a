"""A run as its user sees it."""

from copy import copy
from typing import TYPE_CHECKING, Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.exclusions import excluded_users
from nodecover.config.locations import place
from nodecover.errors import InputError, first_line
from nodecover.output import summary
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.overwriting import protect_input_files, protect_inputs
from nodecover.output.exports.targets import export
from nodecover.output.page import summary_html
from nodecover.output.results import Target, exports
from nodecover.pipeline.access import acquire_lease
from nodecover.progress import note, phase
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import Outcome, RunRecord, Store, campaigns, views
from nodecover.store.locks import ReadOnlyError
from nodecover.store.runs import without_erased

if TYPE_CHECKING:
    _Figures = Outcome
else:

    class _Figures:
        """The fields of the run's `Outcome`, as attributes."""

        def __getattr__(self, name):
            if name not in Outcome.model_fields:
                raise AttributeError(f"A result has no attribute {name!r}.")
            return copy(getattr(self._record.result, name))

        def __dir__(self):
            return [*super().__dir__(), *Outcome.model_fields]


class Result(_Figures):
    """Figures such as `fitness` and `gap` are plain values. The rows are read from the store."""

    def __init__(self, store: Store, record: RunRecord) -> None:
        self._store, self._record = store, record
        self._rows = store.rows_of(record)
        self._excluded: DataFrame | None = None  # `(id)`, only in the copy that an export makes

    @property
    def run_id(self) -> str:
        return self._record.run_id

    @property
    def budget(self) -> int:
        return self._record.budget

    @property
    def chosen(self) -> DataFrame:
        """`(active, rank, gain)`. Ids are bigints if they came as an integer column, else text."""
        rows = self._outgoing("chosen", "active")
        return rows.select(
            F.col("active").cast(self._record.input.id_types[0]), "rank", "gain", *self._arm
        )

    @property
    def lists(self) -> DataFrame:
        """`(active, churned, rank)`: each chosen user's list."""
        active, churned = self._record.input.id_types
        rows = self._outgoing("lists", "active", "churned")
        if self._excluded is not None:
            rank = "row_number() OVER (PARTITION BY active ORDER BY rank)"
            rows = rows.withColumn("rank", F.expr(rank))
        return rows.select(
            F.col("active").cast(active), F.col("churned").cast(churned), "rank", *self._arm
        )

    @property
    def records(self) -> DataFrame:
        """`(active, friends, run_id, day)`: a row for each inviter, with its friends in order.

        The ids are text, since many readers of JSON round a long integer.
        """
        rows = self._outgoing("lists", "active", "churned")
        friends = F.sort_array(F.collect_list(F.struct("rank", "churned")))["churned"]
        named = {"run_id": F.lit(self.run_id), "day": F.lit(self._record.day)}
        records = rows.groupBy("active", *self._arm).agg(friends.alias("friends"))
        return records.withColumns(named).select("active", "friends", *named, *self._arm)

    @property
    def groups(self) -> DataFrame:
        """`(churned, campaign_group)`: the friends whom `lift` compares, `listed` or `holdout`."""
        links = views.planned_links(self._store.tables, self._record, *self._arm)
        rows = without_erased(links, "churned")
        churned = F.col("churned").cast(self._record.input.id_types[1])
        return rows.select(churned, "campaign_group", *self._arm).distinct()

    @property
    def history(self) -> DataFrame:
        """This run's rows of the view `generation_fitness`."""
        rows = views.query(self._store.tables, "generation_fitness")
        return rows.where(F.col("run_id") == self.run_id).orderBy("generation")

    @property
    def _arm(self) -> list[str]:
        """The column that all rows end in under --versus, and otherwise none."""
        return ["arm"] if self._record.versus else []

    def _outgoing(self, table: str, *ids: str) -> DataFrame:
        """Return the result's rows, less those with an erased or excluded user in the columns `ids`."""
        rows = without_erased(self._rows.read(table, self.generation), *ids)
        if self._excluded is not None:
            for column in ids:
                rows = rows.join(self._excluded.toDF(column), column, "left_anti")
        return rows

    def check_targets(self, *targets: Target | None) -> None:
        """Refuse what cannot be written, or would replace the store's tables or the run's input."""
        check_target(*targets)
        # A run of the first release has only the names of its inputs, as they were given.
        named = [
            str(self._record.settings.get(name) or "") for name in ("users", "include", "exclude")
        ]
        inputs = self._record.input.places or [self._record.input.source, *named]
        protect_inputs(inputs, *targets)
        self._store.refuse_own_tables(*targets)
        protect_input_files(self._store.spark, inputs, *targets)

    def export(
        self,
        out: Target | None = None,
        lists: Target | None = None,
        groups: Target | None = None,
        *,
        exclude: object = None,
    ) -> None:
        """Write `chosen` to `out`, and `lists` and `groups` likewise: to a file, .delta or a table.

        A target of the lists that ends in .jsonl gets the `records`. The users of `exclude` are left
        out of the chosen and the lists, but stay in their groups, which so remain alike.
        """
        self.check_targets(out, lists, groups)
        protect_inputs([exclude], out, lists, groups)
        if out is None and lists is None and groups is None:
            return
        with acquire_lease(self._store, "export"):
            outgoing = copy(self)
            snapshots = self._store.snapshots.new_scope()
            try:
                if exclude is not None:
                    engine = SparkEngine(snapshots)
                    outgoing._excluded = excluded_users(engine, self._rows, self._record, exclude)
                self._note_exports({"chosen": out, "lists": lists, "groups": groups})
                for each in exports(out, lists, groups):
                    with phase(f"Exporting {each.title}"):
                        export(getattr(outgoing, each.rows), each.target, [*each.order, *self._arm])
            finally:
                snapshots.clear()

    def _note_exports(self, targets: dict[str, Target | None]) -> None:
        """Record the exports before they are written. A user who may only read can still export."""
        places = {kind: place(target) for kind, target in targets.items() if target is not None}
        try:
            self._store.record_exports(self._record, places)
        except (ReadOnlyError, PySparkException, Py4JError) as error:
            sent, *others = campaigns.candidates(self._store, self._record)[0]
            if not others and sent.result.fitness != self.fitness:
                raise InputError(
                    "The store cannot record this export, so `lift` would measure other lists, those of "
                    f"{sent.result_name}: {first_line(error)} Export {sent.result_name}, or get write "
                    "access to the store."
                ) from None
            note(
                "The store could not record this export, so `forget` will not name it: "
                f"{first_line(error)}"
            )

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints. The figures are None until the run has a result."""
        return summary.as_dict(self._record)

    def __str__(self) -> str:
        return summary.as_text(self._record)

    def __repr__(self) -> str:
        return f"<Result {self.run_id}: {summary.headline(self._record)}>"

    def _repr_html_(self) -> str:
        return summary_html(self._record)
