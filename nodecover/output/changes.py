"""Two runs side by side: their settings, their input, and whom they chose and listed."""

from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Settings
from nodecover.store import RunRecord, Store
from nodecover.store.runs import without_erased

EXAMPLES = 10
CHANGES = ("kept", "added", "dropped")
Changes = dict[str, list[object]]  # by name, the value in the first run and that in the second


@dataclass(frozen=True)
class Difference:
    runs: list[str]
    kept: int  # chosen users
    added: int
    dropped: int
    friends: dict[str, int]  # the same three counts, of the listed friends
    settings: Changes
    input: Changes
    result: Changes
    examples: dict[str, list[str]]  # the best ranked of the added and the dropped users
    users: DataFrame = field(repr=False, compare=False)  # active, change, rank_before, rank_after


def difference(store: Store, first: RunRecord, second: RunRecord) -> Difference:
    def read(record: RunRecord, table: str) -> DataFrame:
        return store.rows_of(record).read(table, record.result.generation)

    users = _rank_changes(read(first, "chosen"), read(second, "chosen"), "active")
    friends = _rank_changes(
        read(first, "lists").where("lead"), read(second, "lists").where("lead"), "churned"
    )
    counts = _count_changes(users)
    users = without_erased(users, "active")
    ranked = users.orderBy(F.coalesce("rank_before", "rank_after"))
    examples = {}
    for change in ("added", "dropped"):
        rows = ranked.where(F.col("change") == change).take(EXAMPLES) if counts[change] else []
        examples[change] = [row.active for row in rows]
    id_type = first.input.id_types[0]
    if id_type != second.input.id_types[0]:
        id_type = "string"
    return Difference(
        runs=[first.run_id, second.run_id],
        kept=counts["kept"],
        added=counts["added"],
        dropped=counts["dropped"],
        friends=_count_changes(friends),
        settings=_differing(_settings(first), _settings(second)),
        input=_differing(_input(first), _input(second)),
        result=_differing(_result(first), _result(second)),
        examples=examples,
        users=users.withColumn("active", F.col("active").cast(id_type)),
    )


def _rank_changes(before: DataFrame, after: DataFrame, id_column: str) -> DataFrame:
    change = "IF(rank_before IS NULL, 'added', IF(rank_after IS NULL, 'dropped', 'kept'))"
    return (
        before.selectExpr(id_column, "rank AS rank_before")
        .join(after.selectExpr(id_column, "rank AS rank_after"), id_column, "full")
        .selectExpr(id_column, f"{change} AS change", "rank_before", "rank_after")
    )


def _count_changes(rows: DataFrame) -> dict[str, int]:
    counts = rows.selectExpr(*(f"count_if(change = '{name}')" for name in CHANGES))
    return dict(zip(CHANGES, counts.collect()[0], strict=True))


def _settings(record: RunRecord) -> dict[str, object]:
    """Return the run's settings, with defaults for the options that its release did not have."""
    settings = Settings(**record.settings).model_dump(mode="json", exclude={"run_id"})
    if record.series:  # where each run's salt ends in its id
        settings["holdout_salt"] = settings["holdout_salt"].removesuffix(f"/{record.run_id}")
    return settings


def _input(record: RunRecord) -> dict[str, object]:
    graph, report = record.graph, record.input
    return {
        "source": report.source,
        "rows": report.rows,
        "links": graph.links,
        "active": graph.active,
        "churned": graph.churned,
        "fingerprint": graph.fingerprint,
        **{f"set aside: {reason}": count for reason, count in report.set_aside.items()},
    }


def _result(record: RunRecord) -> dict[str, object]:
    return record.result.model_dump(
        include={"fitness", "selected", "covered", "gap", "spent", "held_out"}
    )


def _differing(first: dict[str, object], second: dict[str, object]) -> Changes:
    pairs = {name: [first.get(name), second.get(name)] for name in first | second}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
