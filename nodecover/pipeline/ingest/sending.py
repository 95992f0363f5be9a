"""`--send-column`: an invitation works only if its inviter sends it.

Senders are independent, so with each link's chance multiplied by its sender's, the chance of any
return stays exact. With every link certain, that is the chance of being reached at all.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Settings
from nodecover.input.cleaning.users import Users
from nodecover.objectives import FOR_UPLIFT, OBJECTIVES


def for_senders(settings: Settings, has_chances: bool) -> tuple[Settings, bool]:
    """The settings with the objective that weighs by senders, and whether it is the expected reach."""
    objective = OBJECTIVES[settings.objective]
    is_reach = not has_chances or ("objective" in settings.model_fields_set and objective.is_binary)
    if objective.is_binary:
        settings = settings.model_copy(update={"objective": FOR_UPLIFT.name})
    return settings, is_reach and settings.objective == FOR_UPLIFT.name


def weighed(links: DataFrame, users: Users, is_reach: bool) -> DataFrame:
    senders = users.rows.where("is_active").selectExpr("id AS active", "send")
    chance = F.col("send") if is_reach else F.col("send") * F.col("probability")
    return links.join(senders, "active", "inner").withColumn("probability", chance).drop("send")
