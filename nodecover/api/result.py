"""A run as its user sees it."""

from typing import Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config.locations import place
from nodecover.errors import first_line
from nodecover.output import summary
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.overwriting import spare_files, spare_inputs
from nodecover.output.exports.targets import export
from nodecover.output.page import summary_html
from nodecover.progress import log, phase
from nodecover.store import RunRecord, Store, views
from nodecover.store.runs import without_erased
from nodecover.store.tables import ReadOnlyError


class Result:
    """The figures are plain numbers; `chosen`, `lists` and `history` are read from the store."""

    def __init__(self, store: Store, record: RunRecord) -> None:
        self._store, self._record = store, record
        self._rows = store.rows_of(record)

    @property
    def run_id(self) -> str:
        return self._record.run_id

    @property
    def budget(self) -> int:
        return self._record.budget

    @property
    def fitness(self) -> float:
        return self._record.result.fitness

    @property
    def spent(self) -> float | None:
        """What the chosen users cost, in a run with `spend`."""
        return self._record.result.spent

    @property
    def covered(self) -> int:
        """The churned users who are on a list."""
        return self._record.result.covered

    @property
    def upper_bound(self) -> float | None:
        """No choice does better. Only `memetic` and `greedy` runs have one."""
        return self._record.result.upper_bound

    @property
    def gap(self) -> float | None:
        """1 - fitness / upper_bound."""
        return self._record.result.gap

    @property
    def generation(self) -> int:
        return self._record.result.generation

    @property
    def stop_reason(self) -> str:
        return self._record.result.stop_reason

    @property
    def baselines(self) -> dict[str, float]:
        return dict(self._record.result.baselines)

    @property
    def chosen(self) -> DataFrame:
        """`(active, rank, gain)`. Ids are bigints if they came as an integer column, else text."""
        rows = without_erased(self._rows.read("chosen", self.generation), "active")
        return rows.select(F.col("active").cast(self._record.input.id_types[0]), "rank", "gain")

    @property
    def lists(self) -> DataFrame:
        """`(active, churned, rank)`: each chosen user's page."""
        active, churned = self._record.input.id_types
        rows = without_erased(self._rows.read("lists", self.generation), "active", "churned")
        return rows.select(F.col("active").cast(active), F.col("churned").cast(churned), "rank")

    @property
    def history(self) -> DataFrame:
        """This run's rows of the view `generation_fitness`."""
        rows = views.query(self._store.tables, "generation_fitness")
        return rows.where(F.col("run_id") == self.run_id).orderBy("generation")

    def check_targets(self, *targets: Any) -> None:
        """Refuse what cannot be written, or would replace the store's tables or the run's input."""
        check_target(*targets)
        # A run of the first release has only the names of its inputs, as they were given.
        named = [
            str(self._record.settings.get(name) or "") for name in ("users", "include", "exclude")
        ]
        inputs = self._record.input.places or [self._record.input.source, *named]
        spare_inputs(inputs, *targets)
        self._store.protect(*targets)
        spare_files(self._store.spark, inputs, *targets)

    def export(self, out: Any = None, lists: Any = None) -> None:
        """Write `chosen` to `out` and `lists` to `lists`: .csv, .parquet, .delta or a table."""
        self.check_targets(out, lists)
        self._note_exports({"chosen": out, "lists": lists})
        if out is not None:
            with phase("Exporting the chosen users"):
                export(self.chosen, out, ["rank"])
        if lists is not None:
            with phase("Exporting the lists"):
                export(self.lists, lists, ["active", "rank"])

    def _note_exports(self, targets: dict[str, Any]) -> None:
        """Before they are written, so that none is missing. One who may only read can still export."""
        places = {kind: place(target) for kind, target in targets.items() if target is not None}
        try:
            self._store.note_exports(self._record, places)
        except (ReadOnlyError, PySparkException, Py4JError) as error:
            log.warning(
                "This export is not on record, so `lift` and `forget` will not know of it: %s",
                first_line(error),
            )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. The figures are None until the run has a result."""
        return summary.as_dict(self._record)

    def __str__(self) -> str:
        return summary.as_text(self._record)

    def __repr__(self) -> str:
        return f"<Result {self.run_id}: {summary.headline(self._record)}>"

    def _repr_html_(self) -> str:
        return summary_html(self._record)
