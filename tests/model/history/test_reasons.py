from types import SimpleNamespace

from nodecover.model.history.link_features import FEATURES
from nodecover.model.history.reasons import reasons
from nodecover.model.history.reunion_model import SCORE_COLUMNS


def link(**known):
    never = [name for name in FEATURES if name.endswith(("idle", "unheard"))]
    blank = dict.fromkeys(FEATURES, 0) | dict.fromkeys([*never, *SCORE_COLUMNS])
    return SimpleNamespace(**blank | known)


def test_a_close_pair_is_told_with_both_parts_of_its_chance():
    pair = {"pair_days": 5, "pair_sent": 4, "pair_received": 3, "pair_idle": 2}
    friend = {"friend_days": 9, "friend_idle": 8, "friend_unheard": 2}
    inviter = {"inviter_days": 30, "inviter_idle": 0, "inviter_heat": 4, "inviter_outgoing": 8}
    assert reasons(link(chance=0.2, comeback=0.4, meeting=0.5, **pair, **friend, **inviter)) == (
        "The probability that they meet again without an invitation is 20.0%: 40.0% that the friend "
        "comes back, and then 50.0% that they meet. The two had events on 5 days, last 2 days before "
        "the run; the inviter was the sender on 4 of them and the friend on 3. The friend acted on 9 "
        "days, last 8 days before the run, and was last contacted 2 days before the run. The inviter "
        "acted on 30 days, last on the run's day."
    )


def test_mass_mail_to_a_stranger_and_a_pair_that_no_log_has_are_told_as_such():
    mailer = {"inviter_days": 1, "inviter_idle": 1, "inviter_heat": 1, "inviter_outgoing": 40}
    text = reasons(link(chance=0.0002, pair_days=1, pair_sent=1, pair_idle=1, **mailer))
    for part in ("under 0.1%, by the formula", "only the inviter", "never acted", "40 users a day"):
        assert part in text
    assert reasons(link()).startswith("The log has no event between the two.")
