"""The columns by which a warehouse says that a row does not count, and the words in them.

It is all data: `sieve.py` applies it. A name is matched in lower case or in its plain form (`Deleted At`
is `deletedat`), and a value as lower-case words (`userBlocked` is `user blocked`).
"""

# ruff: noqa: E501

from collections.abc import Mapping
from enum import Enum, Flag, auto
from typing import NamedTuple


class InputKind(Flag):
    LINKS = auto()  # or friendships
    EVENTS = auto()
    USERS = auto()
    VISITS = auto()  # of those who came back, or of those who sent
    VALUES = auto()  # a table whose amounts are read, beside its other kind


class Form(Enum):
    """What in a column sets a row aside."""

    YES = auto()  # true, or a time
    NO = auto()  # false, or no time
    FILLED = auto()
    PAST = auto()  # a time that has passed
    FUTURE = auto()  # a time that is yet to come
    WORDS = auto()


class Doubt(Enum):
    """When a value that is not known stops the command."""

    ALWAYS = auto()
    IF_VARIED = auto()  # a column that says one thing throughout tells no rows apart
    IF_TELLING = auto()  # only if other values show that the column is of this kind
    NEVER = auto()


class Sign(NamedTuple):
    inputs: InputKind
    names: str
    form: Form
    # A reason; or for each pattern of words a reason or None.
    meaning: str | Mapping[str, str | None]
    doubt: Doubt = Doubt.ALWAYS
    fix: str = ""  # for a doubt that naming the rows does not settle


UNCLEAR = "?"
SERVER, OLD, DELETED = "not sent by the user", "old versions", "deleted"
REFUNDED, UNPAID, REFUNDS = "refunded", "unpaid", "refund events"
FEED_DELETES, TWICE = "deleted in the feed", "delivered twice"
# These rows are no act of their user. Others that are set aside still keep the user active.
NO_ACTS = (SERVER, OLD, FEED_DELETES, TWICE, REFUNDS, "did not return", "--where", "--sends-where")
# These end a friendship whatever its other rows say; the events do unless a later one follows.
ENDED = ("blocked", "unfriended")
ENDING_EVENTS = ("blocking events", "reporting events", "unfriending events")
# A user with such a row is not contacted, whatever its other rows say.
BARRED = ("banned", "suspended", "deleted", "merged", "opted out", "blocked")
BARRING_EVENTS = ("ban events", "account deletions", "opt-out events")

_PAIRS, _ROWS = (
    InputKind.LINKS | InputKind.EVENTS,
    InputKind.LINKS | InputKind.EVENTS | InputKind.USERS,
)
_ALL, _LOGS = _ROWS | InputKind.VISITS, InputKind.EVENTS | InputKind.VISITS
_WHOSE = "(is|has|was|user|player|account|friend|active|churned|sender|receiver|row|record|soft|perma(nently)?)*"
_CHANNEL = "(marketing|promo(tional|tions)?|e?mails?|push|sms|notifications?|invites?|invitations?|contact|newsletter|comms|gdpr|global|all)*"
_ONE_CHANNEL = "(e?mails?|push|sms|newsletter)(notifications?)?"
_WHEN, _FLAG = "(at|on|date|time|ts|timestamp|utc)*", "(flag|flg|ind|yn|status)?"
_OUT = "opt(ed)?out|consent(withdrawn|revoked)|unsub(scribed?)?|suppress(ed)?|donot(contact|e?mail|call|disturb|message)|dnc|nocontact"
_YES_ALONE = {"1|true|t|yes|y": None}
_IN = "opt(ed)?in|consent(ed|given)?|contactable|(can|may|okto|allows?|accepts?)(be)?(contact(ed)?|marketing|invites?)"
_STATUS = (
    "((friend(ship)?|relation(ship)?|request|link|edge|connection|invite|invitation)(status|state))"
)
_FINE = "(un|not )(block|ban|suspend|mut|delet)(n?ed)?|restored|reinstated|reactivated|ok|okay|good|normal|valid|enabled|live|open"
_BLOCK = "block(ed|ing|s)?|mut(ed|e)|ignor(ed|e)|blacklist(ed)?"
_UNFRIEND = "unfriend(ed)?|defriend(ed)?|unfollow(ed)?"
_FILLER = "(user|player|friend|account|contact|member|profile|abuse|spam|chat|message|by|was|has|got|sent|submit(ted)?|creat(ed|e)|add(ed)?|event|social|success)"


def _only(words: str) -> str:
    """These words, with nothing around them but such as say who did it."""
    return f"({_FILLER} )*({words})( {_FILLER})*"


_BARS = {
    "(.* )?((perma|shadow|temp|auto)?ban(ned)?|blacklisted|terminated|fraud)( .*)?": "banned",
    "(.* )?(suspended|locked|frozen|disabled|restricted)( .*)?": "suspended",
    "(.* )?(deleted|deletion|removed|erased|anonymi[sz]ed|deactivated|closed|deceased)( .*)?": DELETED,
    "merged.*|duplicate": "merged",
    "opt(ed)? ?out|unsubscribed|do not contact|dnc|suppressed": "opted out",
}
_FRIENDSHIP: dict[str, str | None] = {
    f"{_FINE}|accepted|accept|confirmed|approved|active|current|friends?|mutual|connected|following|follows?"
    "|(best|close) friends?|favou?rite|knows|churned|inactive|lapsed|dormant|online|offline|": None,
    f"{_only(_BLOCK)}|reported": "blocked",
    f"{_only(_UNFRIEND)}|removed|deleted|ended|former": "unfriended",
    "pending.*|request(ed)?.*|invited|(invit\\w+ )?sent|waiting.*|awaiting.*|incoming|outgoing|suggested|unconfirmed": "pending",
    "declined|rejected|denied|refused|cancell?ed|withdrawn|expired|revoked": "declined",
    **_BARS,
}
_ACCOUNT: dict[str, str | None] = {
    f"{_FINE}|active|current|retained|churn(ed)?|inactive|lapsed|lost|dormant|idle|at risk|new|returning"
    "|online|offline|away|busy|verified|unverified|registered|regular|member|guest|free|trial|paid|paying|payer"
    "|premium|vip|subscribed|opt(ed)? ?in|true|false|yes|no|[tfyn]|": None,
    "blocked": "banned",
    **_BARS,
}
_DELIVERY = (
    "sent|send|queued|scheduled|dispatched|failed|dropped|deferred|impression|shown|displayed"
)
_MEDIA = (
    "push|e?mail|sms|notif(ications?)?|newsletter|campaign|canvas|reminder|webhook|marketing|crm"
)
_REFUND = "((order|purchase|payment|iap|app store) )?(refund(ed)?|charge ?back)"
_FRIEND = "friend(ship)?|connection|buddy"
_ENDINGS: dict[str, str | None] = {
    _only(f"{_BLOCK}|(add(ed)? )?(to )?(block|ignore|black) ?list"): "blocking events",
    _only("report(ed)?|flag(ged)?"): "reporting events",
    _only(f"{_UNFRIEND}|unmatch(ed)?|(remov|delet)ed? ({_FRIEND})|({_FRIEND}) (remov|delet|end)(ed?|al)?"): "unfriending events",
    _only("(declin|reject|den[yi]|cancell?)(ed?)? friend( request)?|friend( request)? (declin|reject|den[yi]|cancell?)(ed?)?"): "declined",
    _only("friend request(ed)?"): "pending",
    _only("ban(ned)?|suspend(ed)?"): "ban events",
    "(user|player|account) (delet|clos|deactivat)(ed?|ion)( request(ed)?)?|(gdpr )?(delet|clos|deactivat)ed? (user|player|account)|gdpr (delet|eras)\\w+": "account deletions",
    _only(f"(({_MEDIA}) )?(opt(ed)? ?out|unsubscribed?)"): "opt-out events",
    r".*\b(open(ed)?|view(ed)?|un(block|mut|ban)\w*)\b.*": None,
    r"(?=.*\b(block|unfriend)\b)(?=.*\b(user|player|friend|click(ed)?|tap(ped)?)\b)(?!.*\b(placed?|broken?|mined?)\b).*": UNCLEAR,
    r".*\b(blocked|reported|unfriend\w*)\b.*": UNCLEAR,
}  # fmt: skip
_EVENT: dict[str, str | None] = {
    **_ENDINGS,
    r".*\b(click(ed)?|tap(ped)?|read|repl(y|ied))\b.*": None,
    rf"(?=.*\b({_MEDIA})\b).*\b({_DELIVERY})\b.*": SERVER,
    rf"(?=.*\b({_MEDIA}|message|msg|gift|invit\w+|request)\b).*\b(deliver(ed|y)?|bounced?|received?|system)\b.*": SERVER,
    "delivered|((hard|soft) )?bounced?|system|push|notification|push notification": SERVER,
    "(.* )?(uninstall(ed)?|app remove|os update)": SERVER,
    _REFUND: REFUNDS,
    "sent": UNCLEAR,
    ".*": None,
}
_OUTCOME: dict[str, str | None] = {
    "bounced": SERVER,
    _only("blocked"): "blocked",
    _only(_UNFRIEND): "unfriended",
    "pending|requested": "pending",
    "declined|rejected": "declined",
}
_ORDER: dict[str, str | None] = {
    "paid|complete(d)?|success(ful)?|succeeded|captured|settled|fulfilled|shipped|delivered|approved|confirmed|ok|active|": None,
    "(fully )?refund(ed)?|charge ?back|charged back|reversed|void(ed)?|cancell?ed|returned": REFUNDED,
    "failed|declined|rejected|unpaid|pending": UNPAID,
}
_TRANSACTION: dict[str, str | None] = {
    _REFUND: REFUNDS,
    ".*(refund|charge ?back).*": UNCLEAR,
    "(purchase|payment|order|checkout|iap) (fail|declin|abandon)\\w*": UNPAID,
    "(purchase|payment|order|checkout|iap) cancel\\w*": REFUNDED,
    ".*": None,
}
_CHANGE: dict[str, str | None] = {
    "insert(ed)?|update(d)?( postimage)?|upsert|create(d)?|read|snapshot|[icur]": None,
    "update preimage": OLD,
    "delete(d)?|remove(d)?|d": FEED_DELETES,
}
_TYPE = "(event|action|activity|interaction)(type|name|kind|action|text|code)?|(message|msg)?(type|kind)|verb"

# The first sign that sets a row aside gives its reason.
SIGNS = (
    Sign(_ALL, f"(dbt|row|record|sys|scd)(valid|effective)(to|until|end){_WHEN}|(fivetran|sys|row|scd)end|__end_at", Form.PAST, OLD),
    Sign(InputKind.LINKS | InputKind.USERS, f"(valid|effective)(to|end){_WHEN}", Form.PAST, OLD),
    Sign(_ALL, "current|latest", Form.NO, OLD, Doubt.IF_TELLING),
    Sign(_ALL, "(?!current$|latest$)(is|scd|row|dbt)*(current|latest)(flag|ind|record|row)?|is(current|latest)version|fivetranactive", Form.NO, OLD),
    Sign(_ALL, "changetype|(cdc|metadata|dml)(op(eration)?|action)", Form.WORDS, _CHANGE),
    Sign(_ALL, "op|operation", Form.WORDS, _CHANGE, Doubt.IF_TELLING),
    Sign(_ALL, f"__deleted|(abcdc|peerdbis)deleted{_WHEN}", Form.YES, FEED_DELETES),
    Sign(_ALL, f"(fivetran|sdc|dbtis|hevomarked|snowflake)deleted{_WHEN}|(is)?del(flag|flg|yn|ind)", Form.YES, DELETED),
    Sign(InputKind.VISITS, f"(is)?deleted{_WHEN}", Form.YES, DELETED),
    Sign(_ROWS, f"{_WHOSE}(gdpr)?(deleted?|deletion(requested)?|removed|erased|deactivated|anonymi[sz]ed|discarded){_WHEN}{_FLAG}", Form.YES, DELETED),
    Sign(_ROWS, f"{_WHOSE}(shadow|vac|community)?(ban(ned)?|blacklisted){_WHEN}{_FLAG}", Form.YES, "banned"),
    Sign(_ROWS, f"{_WHOSE}(suspended|disabled|locked){_WHEN}{_FLAG}", Form.YES, "suspended"),
    Sign(_ROWS, f"{_WHOSE}(ban(ned)?|suspended|suspension)(until|expires|ends?){_WHEN}", Form.FUTURE, "suspended"),
    Sign(_ROWS, f"{_WHOSE}(blocked|muted){_WHEN}{_FLAG}", Form.YES, "blocked"),
    Sign(_ROWS, f"{_WHOSE}{_CHANNEL}({_OUT})(of|from)?{_CHANNEL}{_WHEN}{_FLAG}", Form.YES, "opted out"),
    Sign(_ROWS, f"{_WHOSE}{_ONE_CHANNEL}({_IN}){_FLAG}", Form.WORDS, _YES_ALONE, Doubt.IF_VARIED),
    Sign(_ROWS, f"(?!{_WHOSE}{_ONE_CHANNEL}({_IN})){_WHOSE}{_CHANNEL}({_IN})(to)?{_CHANNEL}{_FLAG}", Form.NO, "opted out"),
    Sign(InputKind.USERS, f"{_WHOSE}merged{_WHEN}{_FLAG}", Form.YES, "merged"),
    Sign(InputKind.USERS, "merged(user|player|account)id|(merged(in)?(to|with)|duplicateof|replacedby)(user|player|account)?(id)?", Form.FILLED, "merged"),
    Sign(InputKind.USERS, f"(is)?{_CHANNEL}(subscribed|eligible|enabled)", Form.WORDS, _YES_ALONE, Doubt.IF_VARIED),
    Sign(InputKind.USERS, "(account|user|player|moderation|ban)?status", Form.WORDS, _ACCOUNT, Doubt.IF_VARIED),
    Sign(InputKind.USERS, f"(account|user|player)?state|(marketing|{_ONE_CHANNEL})(subscribe|(subscription)?(status|state))", Form.WORDS, _ACCOUNT, Doubt.IF_TELLING),
    Sign(_PAIRS, f"(is)?(unfriended|blockedby(user|id)?){_WHEN}", Form.FILLED, "unfriended"),
    Sign(_PAIRS, "(is)?pending", Form.YES, "pending"),
    Sign(_PAIRS, f"(is)?(declined|rejected){_WHEN}", Form.YES, "declined"),
    Sign(InputKind.LINKS, f"(is)?(accepted|confirmed|approved){_WHEN}|isfriend|arefriends", Form.NO, "pending"),
    Sign(InputKind.LINKS, f"(ended|validuntil){_WHEN}|enddate|endat", Form.PAST, OLD),
    Sign(InputKind.LINKS, "isactive", Form.WORDS, _YES_ALONE, Doubt.IF_VARIED),
    Sign(InputKind.LINKS, f"(status|{_STATUS})(id|code)?", Form.WORDS, _FRIENDSHIP, Doubt.IF_VARIED),
    Sign(InputKind.LINKS, "state|relation(ship)?(type)?", Form.WORDS, {r"\d+": UNCLEAR, ".*": None}, Doubt.IF_VARIED),
    Sign(InputKind.LINKS, "action", Form.WORDS, {"add(ed)?": None, **_CHANGE}, Doubt.IF_TELLING),
    Sign(InputKind.LINKS, "state|(relation(ship)?|edge|link)(type)?|type|kind", Form.WORDS, _FRIENDSHIP, Doubt.IF_TELLING),
    Sign(InputKind.EVENTS, _STATUS, Form.WORDS, _FRIENDSHIP, Doubt.IF_VARIED),
    Sign(InputKind.EVENTS, "status|state", Form.WORDS, _OUTCOME, Doubt.NEVER),
    Sign(_LOGS, _TYPE, Form.WORDS, _EVENT),
    Sign(InputKind.LINKS, _TYPE, Form.WORDS, {**_ENDINGS, ".*": None}),
    Sign(InputKind.VALUES, f"{_TYPE}|(transaction|order)type", Form.WORDS, _TRANSACTION),
    Sign(_LOGS, "(is)?(server|system|automated|automatic)(side|generated|event|sent)?", Form.WORDS, {"1|true|t|yes": SERVER}, Doubt.NEVER),
    Sign(InputKind.VISITS, "(has|is)?(returned|cameback)", Form.NO, "did not return"),
    Sign(InputKind.VISITS, "(delivery)?status", Form.WORDS, {"bounced": SERVER}, Doubt.NEVER),
    Sign(InputKind.VALUES, f"(is|was)?(refunded|chargedback|chargeback|cancell?ed|voided){_WHEN}{_FLAG}", Form.YES, REFUNDED),
    Sign(InputKind.VALUES, "(order|payment|purchase|transaction|financial)?status", Form.WORDS, _ORDER, Doubt.IF_VARIED),
    Sign(InputKind.VALUES, "(order|payment|purchase|transaction)?state", Form.WORDS, _ORDER, Doubt.IF_TELLING),
    Sign(InputKind.VALUES, "(is)?paid", Form.NO, UNPAID, Doubt.NEVER),
    Sign(InputKind.VALUES, "(amount|total)refunded|refund(ed)?(amount|value|total)", Form.WORDS, {"0( 0+)?": None}, fix="Take the refunds off the amounts, and leave that column out."),
)  # fmt: skip
_CONVERT = "Convert the amounts to one currency and leave that column out, or take one with {keep}."
CURRENCIES = (
    # Numbers in a column of just this name are a game's coins.
    Sign(_ALL, "currency", Form.WORDS, {r"[\d ]+": None}, Doubt.IF_VARIED, _CONVERT),
    Sign(_ALL, "(?!currency$)(order|payment|price|transaction|local|iso)?(currency(code|iso|type)?|ccy)", Form.WORDS, {}, Doubt.IF_VARIED, _CONVERT),
)  # fmt: skip
# A commit that deletes a row and inserts it leaves it there. By any other order, a delete wins a tie.
COMMIT = "commitversion|metadataisupdate"
# Of several columns, the one counts whose name comes first here.
VERSION = (
    COMMIT,
    "(cdc|abcdc)?(lsn|seq(uence)?(num(ber)?)?)|peerdbversion",
    "committimestamp",
    "(source)?tsms",
    "(abcdc)?updatedat",
)
EVENT_ID = ("(event|insert)(id|uuid)", "(message|msg)(id|uuid)")
ORDER_ID, ORDER_LINE = ("(order|transaction|purchase|payment)id",), ("sku|(product|item|line).*",)
ROW_ID = ("id", "uuid")  # which may also be of a session or a thread, so the times must agree too
