import numpy as np
import pytest

from nodecover.simulation.live_game import LiveGame


@pytest.mark.parametrize("effect", ["close", "long_gone", "returning", "mixed", "none"])
def test_the_true_extra_returns_are_those_that_the_game_plays_out(effect):
    invited, left_alone = LiveGame(3000, effect), LiveGame(3000, effect)
    log = invited.log().to_pandas()
    is_away = invited.last_day < invited.day - 8
    links = log[~is_away[log.who] & is_away[log.whom]].drop_duplicates(["who", "whom"])
    active, churned = links.who.to_numpy(), links.whom.to_numpy()
    expected = invited.extra_returns(active, churned, 7)
    invited.invite(active, churned)
    returns = []
    for game in (invited, left_alone):
        game.play_days(7)
        returns.append((game.last_day[np.unique(churned)] >= game.day - 7).sum())
    assert returns[0] - returns[1] == pytest.approx(expected, abs=45)
    assert expected == 0 if effect == "none" else expected > 60
