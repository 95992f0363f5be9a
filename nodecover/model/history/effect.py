"""Learn what an invitation adds, from the listed and held-out friends of earlier campaigns.

A friend stays away if it would not come back uninvited, and none of its invitations works:

    P(away) = (1 - uninvited) x the product over its listed links of (1 - send x pull)

So a friend's return is one outcome, however many invited it, and a held-out friend has no links.
`uninvited` and `pull` are each logistic in a few terms. Their weights are fitted together, by maximum
likelihood under a normal prior, because a control group tells too little for a larger model.

The solver needs nothing new: a friend's worth is 1 - uninvited, and a link's probability is its pull.
The prior expects some pull, so the fitted pulls rank the links but do not show that there is an
effect. Only the comparison of the two groups shows that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.special import expit, logit

from nodecover.model.history.terms import Columns, Floats

LEARNED_INPUTS = ("comeback", "meeting")
# The columns of a link from which the terms are made. The others are features of the log.
INPUTS = (
    *LEARNED_INPUTS,
    "friend_idle",
    "friend_inviters",
    "friend_days",
    "pair_days",
    "pair_heat",
    "inviter_heat",
)
_LEAST_PROBABILITY = 0.001  # keeps the log-odds finite


class Prior(NamedTuple):
    mean: float
    deviation: float


# Before any outcome, a friend comes back uninvited as the log predicts.
UNINVITED_PRIOR = {
    "intercept": Prior(0.0, 0.5),
    "comeback": Prior(1.0, 0.3),
    "days_away": Prior(0.0, 0.3),
    "inviters": Prior(0.0, 0.3),
}
# Before any outcome, an invitation works better if the two would meet, and if the friend may return.
PULL_PRIOR = {
    "intercept": Prior(-1.75, 1.5),
    "meeting": Prior(1.0, 0.5),
    "comeback": Prior(0.5, 0.5),
    "days_away": Prior(0.0, 0.7),
    "pair_heat": Prior(0.0, 0.3),
    "closeness": Prior(0.0, 0.5),
    "inviter_heat": Prior(0.0, 0.3),
}


@dataclass(frozen=True)
class Outcomes:
    """The planned links of earlier campaigns. All arrays have an entry for each link."""

    links: Columns  # the `INPUTS`
    friend: NDArray[np.int64]  # a number for each friend in each campaign
    send: Floats  # the probability that the invitation was sent, which is 0 for a held-out friend
    returned: NDArray[np.bool_]


class EffectModel(BaseModel):
    """The weight of each term in the log-odds of the two probabilities."""

    uninvited: dict[str, float]
    pull: dict[str, float]

    def predict(self, links: Columns) -> tuple[Floats, Floats]:
        """Return the probabilities that the friend comes back uninvited, and that inviting works.

        A friend who never acted has a comeback of 0, and a mass mailer a meeting of 0. No invitation
        works for them.
        """
        terms = _terms(links)
        uninvited = np.where(links["comeback"] > 0, _probability(self.uninvited, terms), 0.0)
        return uninvited, np.where(_can_work(links), _probability(self.pull, terms), 0.0)


def _terms(links: Columns) -> Columns:
    def log_odds(name: str) -> Floats:
        return np.asarray(logit(np.clip(links[name], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)))

    return {
        "intercept": np.ones(len(links["comeback"])),
        "comeback": log_odds("comeback"),
        "meeting": log_odds("meeting"),
        "days_away": np.log1p(np.nan_to_num(links["friend_idle"])),
        "inviters": np.log1p(links["friend_inviters"]),
        "pair_heat": np.log(links["pair_heat"] + 0.01),
        # The share of the friend's days that it spent with the inviter. Unlike heat, it does not fade.
        "closeness": np.log(np.minimum(1, (links["pair_days"] + 0.5) / (links["friend_days"] + 2))),
        "inviter_heat": np.log1p(links["inviter_heat"]),
    }


def _can_work(links: Columns) -> NDArray[np.bool_]:
    return (links["comeback"] > 0) & (links["meeting"] > 0)


def _probability(weights: Mapping[str, float], terms: Columns) -> Floats:
    # The terms are added one by one, since a matrix product's last digit depends on the batch.
    return np.asarray(expit(sum(weight * terms[name] for name, weight in weights.items())))


class _Regression:
    """One of the two logistic models, as a function of standard normal coordinates.

    A coordinate of 0 is the prior's mean. The terms are centred, so that changing a slope leaves the
    average example's probability as it is.
    """

    def __init__(self, prior: Mapping[str, Prior], terms: Columns, rows: NDArray[np.intp]) -> None:
        self._names = list(prior)
        self._means, self._deviations = np.transpose(list(prior.values()))
        matrix = np.column_stack([terms[name][rows] for name in prior])
        self._centres = matrix.sum(axis=0) / max(1, len(rows))
        self._centres[0] = 0.0  # the intercept
        self._offset = matrix @ self._means
        self.design = (matrix - self._centres) * self._deviations

    def log_odds(self, coordinates: Floats) -> Floats:
        return np.asarray(self._offset + self.design @ coordinates)

    def weights(self, coordinates: Floats) -> dict[str, float]:
        change = coordinates * self._deviations
        weights = self._means + change
        weights[0] -= change @ self._centres
        return dict(zip(self._names, weights.round(3).tolist(), strict=True))


def fit_effect(outcomes: Outcomes) -> EffectModel:
    """Return the weights that are most probable after these outcomes."""
    from scipy.optimize import minimize  # which takes a while to load

    terms = _terms(outcomes.links)
    _, first_links, friend = np.unique(outcomes.friend, return_index=True, return_inverse=True)
    invited = np.flatnonzero((outcomes.send > 0) & _can_work(outcomes.links))
    friend, send, returned = friend[invited], outcomes.send[invited], outcomes.returned[first_links]
    uninvited = _Regression(UNINVITED_PRIOR, terms, first_links)
    pull = _Regression(PULL_PRIOR, terms, invited)
    split = len(UNINVITED_PRIOR)

    def loss_and_gradient(coordinates: Floats) -> tuple[float, Floats]:
        uninvited_odds = uninvited.log_odds(coordinates[:split])
        pull_odds = pull.log_odds(coordinates[split:])
        fails = 1 - send + send * expit(-pull_odds)
        # A friend stays away with the probability exp(-hazard).
        hazard = np.logaddexp(0, uninvited_odds) - np.bincount(friend, np.log(fails), len(returned))
        back = -np.expm1(-hazard)
        loss = np.where(returned, -np.log(back), hazard).sum() + coordinates @ coordinates / 2
        by_hazard = np.where(returned, 1 - 1 / back, 1.0)
        by_uninvited = by_hazard * expit(uninvited_odds)
        by_pull = by_hazard[friend] * send * expit(pull_odds) * expit(-pull_odds) / fails
        gradient = np.append(by_uninvited @ uninvited.design, by_pull @ pull.design)
        return float(loss), gradient + coordinates

    start = np.zeros(split + len(PULL_PRIOR))
    options = {"ftol": 1e-13, "gtol": 1e-7}
    best = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    return EffectModel(uninvited=uninvited.weights(best[:split]), pull=pull.weights(best[split:]))
