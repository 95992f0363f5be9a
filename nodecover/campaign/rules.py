"""Who takes part. Users who do not are taken out of the graph, so no method can choose or list them."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.inputs.links import HOLDOUT, Links
from nodecover.progress import log


def leave_out(links: Links, reason: str, ids: DataFrame) -> Links:
    """Set aside every link of these users, at either end."""
    rows = links.rows
    for end in ("active", "churned"):
        rows = rows.join(ids.selectExpr(f"id AS {end}", f"true AS {end}_out"), end, "left")
    return links.set_aside(reason, "active_out OR churned_out", rows)


def hold_out(links: Links, share: float, salt: str) -> Links:
    """A user's lot depends on the salt and its id alone, and a larger share keeps the smaller."""
    return links.set_aside(HOLDOUT, f"lot < {share!r}D", links.rows.withColumn("lot", lot(salt)))


def lot(salt: str) -> Column:
    return F.shiftrightunsigned(F.xxhash64(F.lit(salt), "churned"), 11) / 2.0**53


def warn_of_strangers(links: Links, ids: DataFrame) -> None:
    known = links.rows.selectExpr("explode(array(active, churned)) AS id")
    if strangers := _examples(_not_among(ids, known)):
        log.warning("--exclude names users who are in no link: %s.", strangers)


def check_included(links: Links, included: DataFrame, left_out: dict[str, DataFrame]) -> None:
    for reason, ids in left_out.items():
        if both := _examples(included.join(ids, "id", "left_semi")):
            raise InputError(
                f"--include and {reason} both name {both}. Take them off one of the two."
            )
    if links.users is None:
        active = links.rows.selectExpr("active AS id")
    else:
        active = links.users.rows.where("is_active")
    if others := _examples(_not_among(included, active)):
        raise InputError(
            f"--include names {others}, who cannot be chosen: they are churned or not in the input. "
            "List active users only."
        )


def _not_among(ids: DataFrame, many: DataFrame) -> DataFrame:
    """A plain anti join would shuffle all of `many`, which has a row or two per link."""
    return ids.join(many.join(ids, "id", "left_semi").select("id").distinct(), "id", "left_anti")


def _examples(ids: DataFrame) -> str:
    first = [row.id for row in ids.orderBy("id").limit(4).collect()]
    return ", ".join(first[:3]) + (" and others" if len(first) > 3 else "")
