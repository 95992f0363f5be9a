"""An activity log (who, whom, when) is its own users table: a user is seen when it acts."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cleaning.users import Users
from nodecover.progress import log
from nodecover.session.snapshots import Snapshots

LATER = "after --as-of"


def users_of(events: DataFrame, name: str, options: Reading, snapshots: Snapshots) -> Users:
    """From `(active, churned, day)`. One who only ever received has churned. One shuffle."""
    today, days = F.lit(options.today), options.churn_days or 0
    ends = events.where(F.col("day") <= today).selectExpr(
        "inline(array(struct(active AS id, day), struct(churned AS id, date(NULL) AS day)))"
    )
    seen = ends.where("id IS NOT NULL").groupBy("id").agg(F.max("day").alias("last_day"))
    is_active = F.coalesce(F.datediff(today, "last_day") <= days, F.lit(False))
    users = snapshots.keep(seen.withColumn("is_active", is_active))
    active, churned, last = users.selectExpr(
        "count_if(is_active)", "count_if(NOT is_active)", "max(last_day)"
    ).collect()[0]
    if last and not active:
        raise InputError(
            f"Nobody in {name} was active in the {days} days up to {options.today}: "
            f"its last event is on {last}. Give --as-of {last}, or a newer log."
        )
    if last and 2 * (options.today - last).days > days + 2:
        log.warning(
            "%s ends on %s, and the days are counted back from %s. Users who were active in between "
            "count as churned: check --as-of.", name, last, options.today,
        )  # fmt: skip
    rows = users.selectExpr(
        "id",
        "is_active",
        "IF(is_active, NULL, 1D) AS worth",
        "string(NULL) AS segment",
        "IF(is_active, 1D, NULL) AS cost",
    )
    return Users(rows, name, False, False, {"active": active, "churned": churned}, last_day=last)
