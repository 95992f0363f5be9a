"""The regression's terms, which are transformed features, and the formula for a short log."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nodecover.model.history.link_features import FEATURES

Floats = NDArray[np.float64]
Columns = dict[str, Floats]

NEVER = 20  # what has never happened counts as this many churn periods ago


def feature_arrays(links: pa.Table | pa.RecordBatch) -> Columns:
    """Return the features as floats. The days since something that never happened are NaN."""
    return {name: np.asarray(links[name].cast(pa.float64())) for name in FEATURES}


def formula(links: Columns, churn_days: int) -> Floats:
    """Return a probability for each link without learning.

    It is 0.02 x n x D / (the friend's idle days) x D / (D + the pair's idle days), where D is
    `churn_days` and n is the number of days with an event between the two, from 1 to 10.
    """
    recency = churn_days / np.maximum(links["friend_idle"], churn_days)
    pair_idle = np.nan_to_num(links["pair_idle"], nan=NEVER * churn_days)
    closeness = np.clip(links["pair_days"], 1, 10) * churn_days / (churn_days + pair_idle)
    return 0.02 * closeness * np.nan_to_num(recency, nan=1 / 50)


def regression_terms(links: Columns, churn_days: int) -> Columns:
    """Return the features on logarithmic scales, and some combinations of them.

    The terms whose names start with `friend` describe the friend alone. The names are stored as the
    keys of a classifier's weights.
    """
    terms = {}
    for name, values in links.items():
        kind = name.partition("_")[2]
        if kind in ("idle", "unheard"):
            terms[name] = np.log(np.nan_to_num(values / churn_days, nan=NEVER) + 0.25)
        elif kind in ("heat", "outgoing", "incoming"):
            terms[name] = np.log(values + 0.01)
        elif kind == "age":  # becomes the days from the first event to the last
            terms[name] = np.arcsinh(np.nan_to_num(values - links[name.replace("age", "idle")]))
        else:
            terms[name] = np.arcsinh(values)
    usual_gap = (links["friend_age"] - links["friend_idle"] + churn_days) / links["friend_days"]
    inviter_out, inviter_in = links["inviter_outgoing"], links["inviter_incoming"]
    friend_out, friend_in = links["friend_outgoing"], links["friend_incoming"]
    sent, received = links["pair_sent"], links["pair_received"]
    return terms | {
        # How often the two would meet if everybody chose whom to contact at random.
        "by_chance": np.log(inviter_out * friend_in + inviter_in * friend_out + 0.01),
        "by_habit": np.arcsinh(inviter_out * sent + inviter_in * received),
        "friend_overdue": np.arcsinh(np.nan_to_num(links["friend_idle"] / usual_gap, nan=NEVER)),
        "written_since": np.arcsinh(np.nan_to_num(links["friend_idle"] - links["pair_idle"])),
        "two_way": np.arcsinh(np.minimum(sent, received)),
        # The pair's share of each user's contacts.
        "share_of_inviter": np.log(links["pair_heat"] / (inviter_out + 0.01) + 0.01),
        "share_of_friend": np.log(links["pair_heat"] / (friend_out + 0.01) + 0.01),
        "formula": np.log(formula(links, churn_days)),
    }
