"""The names by which a column's role is recognised, and the words for a status or a truth value."""

import re

from nodecover.input.tables.names import plain_name

ID = ["userid", "user", "id", "uid", "playerid", "player", "nodeid", "node", "accountid", "account"]
ID += ["customerid", "memberid", "username"]
SAYS_ACTIVE = ["isactive", "active"]
SAYS_CHURNED = ["ischurned", "churned", "churn", "inactive"]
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
WORTH = ["worth", "value", "ltv", "lifetimevalue"]
SEGMENT = ["segment", "cohort", "tier"]
COST = ["cost"]
ACTIVE_WORDS = ("active", "current", "retained")
CHURNED_WORDS = ("churned", "churn", "inactive", "lapsed", "lost", "dormant")
USERS_HEADER = {*ID, *STATUS[:3], *LAST_SEEN, *WORTH, *SEGMENT}
# These names are taken for the id only if no column has a better one.
LESSER_ID = ("username", "account")
TRUE = ("1", "1.0", "true", "t", "yes", "y")
FALSE = ("0", "0.0", "false", "f", "no", "n")
NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "<na>", "nat", "\\n", "#n/a")


def yes_means_active(column: str) -> bool | None:
    """Return whether a yes in this status column means active, or None if its name does not say."""
    if re.match(NEGATED, name := plain_name(column)):
        return None
    if any(word in name for word in SAYS_CHURNED):
        return False
    return True if "active" in name else None
