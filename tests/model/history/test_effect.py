import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

from nodecover.campaign.inference import Clusters, Counts, Totals, sequential_z, total_effect
from nodecover.model.history.effect import (
    PULL_PRIOR,
    UNINVITED_PRIOR,
    EffectModel,
    Outcomes,
    fit_effect,
)


def random_links(random, friends, most_inviters=3):
    """Return the links' columns, and the friend of each link."""
    inviters = random.integers(1, most_inviters + 1, friends)
    friend = np.repeat(np.arange(friends), inviters)
    of_friend = {
        "comeback": random.uniform(0.05, 0.5, friends),
        "friend_idle": random.integers(8, 90, friends),
        "friend_inviters": inviters,
        "friend_days": random.integers(10, 30, friends),
    }
    of_link = {
        "meeting": random.uniform(0.1, 0.9, len(friend)),
        "pair_days": random.integers(1, 10, len(friend)),
        "pair_heat": random.uniform(0, 2, len(friend)),
        "inviter_heat": random.uniform(1, 9, len(friend)),
    }
    return {name: values[friend] for name, values in of_friend.items()} | of_link, friend


def campaign(random, links, friend, pull, send=1.0):
    """Hold out a fifth, and draw each comeback and each invitation on its own."""
    friends = friend.max() + 1
    sends = send * (random.random(friends) >= 0.2)[friend]
    works = random.random(len(friend)) < sends * pull
    anyway = random.random(friends)[friend] < links["comeback"]
    return Outcomes(links, friend, sends, anyway | (np.bincount(friend, works) > 0)[friend])


@pytest.mark.parametrize("send", [1.0, 0.5])
def test_it_finds_the_pull_of_one_invitation_although_friends_get_several(send):
    random = np.random.default_rng(0)
    links, friend = random_links(random, 40_000)
    truth = expit(-2 + 1.5 * np.log(links["friend_idle"] / 40))  # which the prior does not expect
    uninvited, pull = fit_effect(campaign(random, links, friend, truth, send)).predict(links)
    assert np.abs(pull - truth).mean() < 0.02
    assert np.abs(uninvited - links["comeback"]).mean() < 0.015


def test_with_no_effect_the_pull_falls_to_next_to_nothing():
    random = np.random.default_rng(1)
    links, friend = random_links(random, 20_000)
    assert fit_effect(campaign(random, links, friend, 0.0)).predict(links)[1].mean() < 0.01


def test_the_fit_is_the_optimum_of_the_posterior_as_written_out_friend_by_friend():
    random = np.random.default_rng(2)
    links, friend = random_links(random, 60)
    # With only the comeback varying, the other slopes have nothing to explain.
    links = {name: np.full(len(friend), values[0]) for name, values in links.items()} | {
        "comeback": links["comeback"]
    }
    outcomes = campaign(random, links, friend, 0.3, send=0.8)
    odds = logit(links["comeback"])
    firsts = np.unique(friend, return_index=True)[1]
    priors = [
        prior[n] for prior in (UNINVITED_PRIOR, PULL_PRIOR) for n in ("intercept", "comeback")
    ]

    def probabilities(shifts):
        uninvited = odds + shifts[0] + shifts[1] * (odds - odds[firsts].mean())
        pull = -1.75 + logit(links["meeting"]) + 0.5 * odds
        pull += shifts[2] + shifts[3] * (odds - odds[outcomes.send > 0].mean())
        return expit(uninvited), expit(pull)

    def loss(shifts):
        uninvited, pull = probabilities(shifts)
        total = sum((s / prior.deviation) ** 2 / 2 for s, prior in zip(shifts, priors, strict=True))
        for first in firsts:
            away = (1 - uninvited[first]) * np.prod(
                (1 - outcomes.send * pull)[friend == friend[first]]
            )
            total -= np.log(1 - away if outcomes.returned[first] else away)
        return total

    expected = probabilities(minimize(loss, np.zeros(4)).x)
    np.testing.assert_allclose(fit_effect(outcomes).predict(links), expected, atol=0.002)


def test_no_invitation_works_on_one_who_never_acted_or_from_a_mass_mailer():
    links, _ = random_links(np.random.default_rng(3), 3, most_inviters=1)
    links["comeback"][0] = links["meeting"][1] = 0.0
    links["friend_idle"] = np.array([np.nan, 9, 9])
    model = EffectModel(uninvited={"intercept": 0, "days_away": 1}, pull={"intercept": 0})
    uninvited, pull = model.predict(links)
    assert pull.tolist() == [0, 0, 0.5] and uninvited == pytest.approx([0, 10 / 11, 10 / 11])


def ever_claims_an_effect(random, weeks):
    """Run a series with no effect, whose every week lists the friends that the learner likes best."""
    links, _ = random_links(random, 600, most_inviters=1)
    chosen = np.argsort(-links["comeback"])[:200]
    past, totals = [], []
    for _ in range(weeks):
        listed = random.random(len(chosen)) >= 0.2
        returned = random.random(len(chosen)) < links["comeback"][chosen]
        past.append((chosen, listed, returned))
        counts = Counts(*map(np.sum, (listed, returned[listed], ~listed, returned[~listed])))
        totals.append(Totals(counts, Clusters(np.zeros(4), np.zeros((4, 4)))))
        if total_effect(totals, sequential_z([each.counts for each in totals])).low > 0:
            return True
        rows, sends, returns = map(np.concatenate, zip(*past, strict=True))
        sample = {name: values[rows] for name, values in links.items()}
        model = fit_effect(Outcomes(sample, np.arange(len(rows)), sends.astype(float), returns))
        uninvited, pull = model.predict(links)
        chosen = np.argsort((uninvited - 1) * pull)[:200]
    return False


def test_lists_that_chase_noise_do_not_make_it_look_like_an_effect():
    random = np.random.default_rng(4)
    assert sum(ever_claims_an_effect(random, weeks=8) for _ in range(40)) <= 2
