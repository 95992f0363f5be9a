import copy

import numpy as np
import pytest
from games import game

from nodecover.session.randomness import SeededHash
from nodecover.simulation.game import DAYS, Game


def test_a_log_has_about_as_many_events_as_asked_for_in_order_of_time():
    server, log = game(100_000)
    assert len(log) == pytest.approx(100_000, rel=0.15)
    assert log.time.is_monotonic_increasing and (log.who != log.whom).all()
    assert log.time.dt.date.nunique() == DAYS
    bulk = log.groupby(["who", "time"]).size()
    assert set(bulk[bulk > 10].index.get_level_values(0)) <= set(np.flatnonzero(server.is_mailer))
    assert Game(100_000_000, SeededHash(0)).server_size <= 4000


def test_the_stated_extra_returns_are_those_that_invitations_cause():
    server, log = game(40_000)
    is_away = (server.last_day >= 0) & (server.last_day < DAYS - 8)
    links = log[~is_away[log.who] & is_away[log.whom]].drop_duplicates(["who", "whom"])
    active, churned = links.who.to_numpy(), links.whom.to_numpy()

    def returns(seed, invites):
        future = copy.deepcopy(server)
        future._random = np.random.default_rng(seed)
        future.invite(active[: invites * len(active)], churned[: invites * len(active)])
        for _ in range(7):
            future.play()
        return (future.last_day[is_away] >= DAYS).sum()

    without, invited = (np.mean([returns(seed, each) for seed in range(60)]) for each in (0, 1))
    assert without == pytest.approx(server.return_probability(7)[is_away].sum(), rel=0.06)
    assert invited - without == pytest.approx(server.extra_returns(active, churned, 7), rel=0.1)
