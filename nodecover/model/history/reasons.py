"""Describe a link's probability and features in words."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import Row

    Link = Row | SimpleNamespace  # a row of the table `link_history`


def reasons(link: Link, is_effect_shown: bool = False) -> str:
    sentences = [
        _effect(link, is_effect_shown),
        _probability(link),
        _pair(link),
        _friend(link),
        _inviter(link),
    ]
    return " ".join(filter(None, sentences))


def _effect(link: Link, is_shown: bool) -> str:
    if not link.pull:
        return ""
    text = (
        "The run ranks the link by what an invitation would add. From earlier campaigns, the "
        f"probability that the friend comes back anyway is {_percent(link.uninvited)}, and otherwise "
        f"this invitation is rated at {_percent(link.pull)}."
    )
    if is_shown:
        return text
    return (
        f"{text} The control group has not shown an effect, so that rating only orders the links."
    )


def _probability(link: Link) -> str:
    if link.chance is None:
        return ""
    if link.comeback == 0:
        return "No reunion is expected, since only a user who has acted can come back."
    if link.chance == 0:
        return "No reunion is expected, since the inviter is a mass mailer."
    text = f"The probability that they meet again without an invitation is {_percent(link.chance)}"
    if link.comeback is None:
        return f"{text}, by the formula."
    return (
        f"{text}: {_percent(link.comeback)} that the friend comes back, and then "
        f"{_percent(link.meeting)} that they meet."
    )


def _pair(link: Link) -> str:
    if not link.pair_days:
        return "The log has no event between the two."
    sent, received = link.pair_sent, link.pair_received
    if sent and received:
        senders = f"the inviter was the sender on {sent:,} of them and the friend on {received:,}"
    else:
        senders = f"only the {'inviter' if sent else 'friend'} was ever the sender"
    return f"The two had events on {_days(link.pair_days)}, last {_ago(link.pair_idle)}; {senders}."


def _friend(link: Link) -> str:
    if link.friend_idle is None:
        return "The friend has never acted."
    text = f"The friend acted on {_days(link.friend_days)}, last {_ago(link.friend_idle)}"
    if link.friend_unheard is not None and link.friend_unheard < link.friend_idle:
        text += f", and was last contacted {_ago(link.friend_unheard)}"
    return f"{text}."


def _inviter(link: Link) -> str:
    if link.inviter_idle is None:
        return "The log has no act of the inviter."
    text = f"The inviter acted on {_days(link.inviter_days)}, last {_ago(link.inviter_idle)}"
    daily_contacts = link.inviter_outgoing / max(link.inviter_heat, 1e-6)
    if daily_contacts >= 10:
        text += f", and contacts about {daily_contacts:,.0f} users a day"
    return f"{text}."


def _percent(probability: float) -> str:
    return f"{probability:.1%}" if probability >= 0.001 else "under 0.1%"


def _days(count: int) -> str:
    return "1 day" if count == 1 else f"{count:,} days"


def _ago(days: int) -> str:
    return f"{_days(days)} before the run" if days else "on the run's day"
