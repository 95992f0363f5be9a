"""Who takes part. Users who do not are taken out of the graph, so no method can choose or list them."""

from pyspark.sql import DataFrame

from nodecover.errors import InputError
from nodecover.input.cleaning.ids import Matched
from nodecover.input.cleaning.links import Links
from nodecover.progress import log


def leave_out(links: Links, reason: str, active: DataFrame, churned: DataFrame) -> Links:
    """Set aside every link that has one of these ids at that end."""
    rows = links.rows
    for end, ids in (("active", active), ("churned", churned)):
        rows = rows.join(ids.selectExpr(f"id AS {end}", f"true AS {end}_out"), end, "left")
    return links.set_aside(reason, "active_out OR churned_out", rows)


def warn_of_strangers(excluded: Matched) -> None:
    ids, matched = excluded.counts["ids"], excluded.counts["matched"]
    if not ids:
        log.warning("--exclude names nobody: the list is empty.")
    elif matched < ids:
        log.warning(
            "--exclude matches %s of its %s ids. It names users who are in no link: %s.",
            f"{matched:,}", f"{ids:,}", _examples(excluded.strangers),
        )  # fmt: skip


def included_users(included: Matched, left_out: dict[str, DataFrame]) -> DataFrame:
    """`(id)`. `left_out` has, for each rule, the users whom it keeps from being chosen."""
    for reason, ids in left_out.items():
        if both := _examples(included.rows.join(ids, "id", "left_semi")):
            raise InputError(
                f"--include and {reason} both name {both}. Take them off one of the two."
            )
    if others := _not_active(included):
        raise InputError(
            f"--include names {others}, who cannot be chosen: they are churned or not in the input. "
            "List active users only."
        )
    return included.rows.select("id")


def compared_users(compared: Matched) -> tuple[DataFrame, dict[str, int]]:
    """`(id)` of those who are active, and the list's counts."""
    active = compared.rows.where("is_active").select("id")
    counts, others = compared.counts | {"matched": active.count()}, _not_active(compared)
    if not counts["matched"]:
        raise InputError(
            f"--compare names no active user of the input{others and f': it has {others}'}. Give "
            "the users who are chosen today, spelled as the links have them."
        )
    if others:
        log.warning(
            "--compare matches %s of its %s ids. It is scored without %s, who are churned or not in "
            "the input.", f"{counts['matched']:,}", f"{counts['ids']:,}", others,
        )  # fmt: skip
    return active, counts


def _not_active(listed: Matched) -> str:
    return _examples(listed.rows.where("NOT is_active").select("id").union(listed.strangers))


def _examples(ids: DataFrame) -> str:
    first = [row.id for row in ids.orderBy("id").limit(4).collect()]
    return ", ".join(first[:3]) + (" and others" if len(first) > 3 else "")
