"""The names by which a column is known, and the words by which a status is."""

import re

from nodecover.input.tables.names import plain_name

ID = ["userid", "user", "id", "uid", "playerid", "player", "nodeid", "node", "accountid", "account"]
ID += ["customerid", "memberid", "username"]
SAYS_ACTIVE, SAYS_CHURNED = ["isactive", "active"], ["ischurned", "churned", "churn", "inactive"]
NEGATED = r"(is|has|user)*(not?|non|never|un)(churn|active|inactive)"  # such as not_churned
STATUS = ["status", "userstatus", *SAYS_ACTIVE, *SAYS_CHURNED, "state"]
LAST_SEEN = [
    f"last{what}{ending}"
    for what in (
        "seen",
        "active",
        "login",
        "activity",
        "played",
        "online",
        "session",
        "visit",
        "event",
    )
    for ending in ("", "at", "date", "time", "on", "ts", "timestamp")
]
WORTH, SEGMENT = ["worth", "value", "ltv", "lifetimevalue"], ["segment", "cohort", "tier"]
COST = ["cost"]
ACTIVE_WORDS = ("active", "current", "retained")
CHURNED_WORDS = ("churned", "churn", "inactive", "lapsed", "lost", "dormant")
USERS_HEADER = {*ID, *STATUS[:3], *LAST_SEEN, *WORTH, *SEGMENT}
# Other words for the same id, which count only where it has no column under one of the others.
LESSER_ID = ("username", "account")
TRUE, FALSE = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "<na>", "nat", "\\n", "#n/a")


def yes_means_active(column: str) -> bool | None:
    """In a status column of yes and no. None if its name leaves that in doubt."""
    if re.match(NEGATED, name := plain_name(column)):
        return None
    return False if any(word in name for word in SAYS_CHURNED) else "active" in name or None
