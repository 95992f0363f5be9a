"""The features on scales that add up to log-odds, and the formula for a log that is too short."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nodecover.model.history.past import FEATURES

Floats = NDArray[np.float64]
Columns = dict[str, Floats]

_ENDS = ("inviter", "friend")
NEVER = 20  # churn periods: how long ago what has never happened is taken to be


def columns_of(links: pa.Table | pa.RecordBatch) -> Columns:
    """The features as numbers. What has never happened is NaN days ago."""
    return {name: np.asarray(links[name].cast(pa.float64())) for name in FEATURES}


def formula(links: Columns, churn_days: int) -> Floats:
    """0.02 x the pair's days, up to 10 x D / the friend's idle days x D / (D + the pair's idle days)."""
    lately = churn_days / np.maximum(links["friend_idle"], churn_days)
    silent = np.nan_to_num(links["pair_idle"], nan=NEVER * churn_days)
    together = np.clip(links["pair_days"], 1, 10) * churn_days / (churn_days + silent)
    return 0.02 * together * np.nan_to_num(lately, nan=1 / 50)


def terms(links: Columns, churn_days: int) -> Columns:
    """Logarithms, mostly. Those whose names start with `friend` are of the friend alone."""
    found = {}
    for name, values in links.items():
        kind = name.partition("_")[2]
        if kind in ("idle", "unheard"):
            found[name] = np.log(np.nan_to_num(values / churn_days, nan=NEVER) + 0.25)
        elif kind in ("heat", "outgoing", "incoming"):
            found[name] = np.log(values + 0.01)
        elif kind == "age":  # from the first day to the last
            found[name] = np.arcsinh(np.nan_to_num(values - links[name.replace("age", "idle")]))
        else:
            found[name] = np.arcsinh(values)
    usual_gap = (links["friend_age"] - links["friend_idle"] + churn_days) / links["friend_days"]
    inviter, friend = ([links[f"{end}_{way}"] for way in ("outgoing", "incoming")] for end in _ENDS)
    return found | {
        # How often the two would meet if everybody chose whom to turn to at random.
        "by_chance": np.log(inviter[0] * friend[1] + inviter[1] * friend[0] + 0.01),
        "by_habit": np.arcsinh(
            inviter[0] * links["pair_sent"] + inviter[1] * links["pair_received"]
        ),
        "friend_overdue": np.arcsinh(np.nan_to_num(links["friend_idle"] / usual_gap, nan=NEVER)),
        "written_since": np.arcsinh(np.nan_to_num(links["friend_idle"] - links["pair_idle"])),
        "two_way": np.arcsinh(np.minimum(links["pair_sent"], links["pair_received"])),
        # What the pair is to each of the two. To a mass mailer it is next to nothing.
        **{
            f"share_of_{end}": np.log(links["pair_heat"] / (links[f"{end}_outgoing"] + 0.01) + 0.01)
            for end in _ENDS
        },
        "formula": np.log(formula(links, churn_days)),
    }
