"""Two runs side by side: their settings, their input, and whom they chose and listed."""

from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Settings
from nodecover.store import RunRecord, Store
from nodecover.store.runs import without_erased

EXAMPLES = 10
CHANGES = ("kept", "added", "dropped")
Changes = dict[str, list[Any]]  # by name: in the first run, and in the second


@dataclass(frozen=True)
class Difference:
    runs: list[str]
    kept: int  # chosen users
    added: int
    dropped: int
    friends: dict[str, int]  # the same three, of the listed friends
    settings: Changes
    input: Changes
    result: Changes
    examples: dict[str, list[str]]  # the best ranked of the added and the dropped users
    users: DataFrame = field(repr=False, compare=False)  # active, change, rank_before, rank_after


def difference(store: Store, first: RunRecord, second: RunRecord) -> Difference:
    def changed(table: str, end: str, rows: str) -> DataFrame:
        before, after = (
            store.rows_of(run)
            .read(table, run.result.generation)
            .where(rows)
            .selectExpr(end, f"rank AS rank_{when}")
            for run, when in ((first, "before"), (second, "after"))
        )
        change = "IF(rank_before IS NULL, 'added', IF(rank_after IS NULL, 'dropped', 'kept'))"
        return before.join(after, end, "full").selectExpr(
            end, f"{change} AS change", "rank_before", "rank_after"
        )

    def counted(rows: DataFrame) -> dict[str, int]:
        counts = rows.selectExpr(*(f"count_if(change = '{name}')" for name in CHANGES))
        return dict(zip(CHANGES, counts.collect()[0], strict=True))

    users = changed("chosen", "active", "true")
    counts, users = counted(users), without_erased(users, "active")
    ranked = users.orderBy(F.coalesce("rank_before", "rank_after"))
    kinds = {run.input.id_types[0] for run in (first, second)}
    return Difference(
        [first.run_id, second.run_id],
        counts["kept"],
        counts["added"],
        counts["dropped"],
        friends=counted(changed("lists", "churned", "lead")),
        settings=_unlike(_settings(first), _settings(second)),
        input=_unlike(_input(first), _input(second)),
        result=_unlike(_result(first), _result(second)),
        examples={
            name: [row.active for row in ranked.where(F.col("change") == name).take(EXAMPLES)]
            if counts[name]
            else []
            for name in CHANGES[1:]
        },
        users=users.withColumn(
            "active", F.col("active").cast(kinds.pop() if len(kinds) == 1 else "string")
        ),
    )


def _settings(record: RunRecord) -> dict[str, Any]:
    """An option that the run's release did not have is at its default. A series' salts always differ."""
    given = Settings(**record.settings).model_dump(mode="json", exclude={"run_id"})
    if record.series:
        given["holdout_salt"] = given["holdout_salt"].removesuffix(f"/{record.run_id}")
    return given


def _input(record: RunRecord) -> dict[str, Any]:
    graph, report = record.graph, record.input
    return {
        **{"source": report.source, "rows": report.rows, "links": graph.links},
        **{"active": graph.active, "churned": graph.churned, "fingerprint": graph.fingerprint},
        **{f"set aside: {reason}": count for reason, count in report.set_aside.items()},
    }


def _result(record: RunRecord) -> dict[str, Any]:
    return record.result.model_dump(
        include={"fitness", "selected", "covered", "gap", "spent", "held_out"}
    )


def _unlike(first: dict[str, Any], second: dict[str, Any]) -> Changes:
    pairs = {name: [first.get(name), second.get(name)] for name in first | second}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
