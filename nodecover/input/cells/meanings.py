"""The vocabulary: the exact names and values for which a row is set aside, and the doubtful words.

Letter case and separators do not matter, so `Deleted At` is `deleted_at`. Only an exact entry acts.
A doubtful word never does: it stops the command, which asks. docs/vocabulary.py writes the tables of
docs/warehouse.md from this file.
"""

# ruff: noqa: E501

from collections.abc import Mapping
from enum import Enum, Flag, auto
from typing import NamedTuple


class InputKind(Flag):
    LINKS = auto()  # or friendships
    EVENTS = auto()
    USERS = auto()
    VISITS = auto()  # with EVENTS: the log of a lift
    VALUES = auto()  # with VISITS: a log whose amounts are read
    SENDS = auto()
    AMOUNTS = auto()  # with another kind: it has money in a column that names no currency


class ColumnType(Enum):
    """How a column's cells are read."""

    TRUE = "true, or a time"
    FALSE = "false, or empty"
    FILLED = "filled"
    PAST = "a time that has passed"
    FUTURE = "a time still to come"
    STATUS = "a status, whose unknown words are in doubt"
    OPEN_STATUS = "a status, or something else under the same name, as with `state`"
    KIND = "a kind of event, whose unknown words are play unless they are doubtful"
    LIKE_KIND = "perhaps a kind of event, so that its words can only ask"
    DOUBTFUL = "in doubt, unless it has one value"
    SERVER = "in doubt, if the same ids act under several values"
    CURRENCY = "in doubt, if it names several currencies"
    REFUNDS = "in doubt, unless it is zero"


# The reasons to set a row aside, as the summary prints and the store keeps them.
COUNTS = ""
PASSIVE, OLD, DELETED, BLOCKED = "not sent by the user", "old versions", "deleted", "blocked"
FEED_DELETE, REPEATED, NOT_BACK = "deleted in the feed", "delivered twice", "did not return"
REFUNDED, UNPAID, REFUND = "refunded", "unpaid", "refund events"
BLOCK, UNBLOCK, BAN, UNBAN = "blocking events", "unblocking events", "ban events", "unban events"
DELETION, OPT_OUT = "account deletions", "opt-out events"

ENDING_STATUSES = (BLOCKED, "unfriended")
ENDING_EVENTS = (BLOCK, "reporting events", "unfriending events")
BARRING_STATUSES = ("banned", "suspended", DELETED, "merged", "opted out", BLOCKED, "bots", "test accounts")  # fmt: skip
# Each event that bars a user from being contacted, and the only one that lifts it.
LIFTED_BY = {BAN: UNBAN, DELETION: "account restorations", OPT_OUT: "opt-in events"}
USER_EVENTS = (*LIFTED_BY, *LIFTED_BY.values())
# These rows are no activity. The others that are set aside still keep their user active.
NOT_ACTIVITY = (PASSIVE, OLD, FEED_DELETE, REPEATED, REFUND, NOT_BACK, *USER_EVENTS, "--where", "--sends-where")  # fmt: skip
DECLARED = {"play": COUNTS, "passive": PASSIVE, "block": BLOCK, "unblock": UNBLOCK, "ban": BAN, "unban": UNBAN}  # fmt: skip

_UNDELIVERED = "bounced hard_bounce soft_bounce email_bounced"
_RECEIVED = "delivered push_delivered push_received email_delivered sms_delivered message_delivered message_received gift_received invite_received notification_received"
EVENT_KINDS = {
    PASSIVE: f"push_sent email_sent sms_sent notification_sent newsletter_sent {_RECEIVED} {_UNDELIVERED} "
    "system system_message uninstall app_uninstalled app_remove os_update",
    "pending": "friend_request friend_request_sent friend_requested",
    "declined": "friend_request_declined friend_request_rejected friend_request_cancelled",
    BLOCK: "block blocked block_user block_player user_blocked player_blocked user_muted",
    "reporting events": "report_user report_player user_reported player_reported",
    "unfriending events": "unfriend unfriended unfollow unfollowed remove_friend friend_removed friend_deleted",
    UNBLOCK: "unblock unblocked unblock_user unblock_player user_unblocked player_unblocked user_unmuted",
    BAN: "ban banned ban_user user_banned player_banned account_banned user_suspended account_suspended",
    UNBAN: "unban unbanned unban_user user_unbanned player_unbanned account_unbanned ban_lifted "
    "user_unsuspended account_unsuspended",
    DELETION: "account_deleted user_deleted player_deleted delete_account delete_user account_closed",
    "account restorations": "account_restored user_restored",
    OPT_OUT: "unsubscribe unsubscribed email_unsubscribed opt_out opted_out consent_withdrawn consent_revoked",
    "opt-in events": "resubscribe resubscribed email_resubscribed opt_in opted_in consent_given consent_granted",
    REFUND: "refund refunded chargeback order_refunded purchase_refunded payment_refunded",
    UNPAID: "purchase_failed payment_failed order_failed",
    REFUNDED: "purchase_cancelled order_cancelled",
}  # fmt: skip
_BARRED = {
    "banned": "banned perma_banned shadow_banned blacklisted",
    "suspended": "suspended disabled locked",
    DELETED: "deleted deactivated closed",
    "merged": "merged",
    "opted out": "opted_out unsubscribed do_not_contact",
}
_ACCOUNT = _BARRED | {
    BLOCKED: "blocked",
    COUNTS: "ok good normal enabled active current retained new returning churn churned inactive lapsed lost "
    "dormant idle at_risk online offline away verified unverified registered guest free trial paid premium vip "
    "subscribed opted_in true false yes no t f y n",
}
_FRIENDSHIP = _BARRED | {
    "pending": "pending requested request_sent invited invite_sent",
    "declined": "declined rejected cancelled expired",
    BLOCKED: "blocked muted reported",
    "unfriended": "unfriended unfollowed removed ended",
    COUNTS: "ok accepted confirmed approved active current friend friends mutual following knows best_friend "
    "unblocked churned inactive online offline",
}
_OUTCOME = {"pending": "pending", "declined": "declined rejected", DELETED: "deleted", "unfriended": "unfriended", PASSIVE: "bounced"}  # fmt: skip
_ORDER = {
    REFUNDED: "refunded chargeback charged_back reversed voided cancelled canceled",
    UNPAID: "pending failed declined rejected unpaid",
    COUNTS: "ok paid complete completed success succeeded captured settled fulfilled approved confirmed",
}
_CHANGE = {
    FEED_DELETE: "delete deleted remove removed d",
    OLD: "update_preimage",
    COUNTS: "insert update update_postimage upsert create add read snapshot i c u r",
}


class Entry(NamedTuple):
    inputs: InputKind
    names: str
    type: ColumnType
    reason: str = ""  # of a flag or a time
    words: Mapping[str, str] = {}  # of a status or a kind: for each reason, its words


_LINKS, _EVENTS, _USERS = InputKind.LINKS, InputKind.EVENTS, InputKind.USERS
_VALUES, _SENDS = InputKind.VALUES, InputKind.SENDS
_PAIRS, _ALL = _LINKS | _EVENTS, _LINKS | _EVENTS | _USERS | _SENDS
_KIND_COLUMNS = "event event_type event_name event_kind action action_type activity_type interaction_type message_type verb"
_Type = ColumnType

# A column takes the first entry that has its name. A name that starts with __ must have those marks.
COLUMNS = (
    Entry(_ALL, "__$operation", _Type.STATUS, words={FEED_DELETE: "1", OLD: "3", COUNTS: "2 4"}),
    Entry(_ALL, "_change_type cdc_operation metadata$action", _Type.STATUS, words=_CHANGE),
    Entry(_ALL, "op operation", _Type.OPEN_STATUS, words=_CHANGE),
    Entry(_LINKS, "action", _Type.OPEN_STATUS, words=_CHANGE),
    Entry(_ALL, "__deleted _ab_cdc_deleted_at _peerdb_is_deleted", _Type.TRUE, FEED_DELETE),
    Entry(_ALL, "dbt_valid_to _fivetran_end __end_at", _Type.PAST, OLD),
    Entry(_LINKS | _USERS, "valid_to effective_to", _Type.PAST, OLD),
    Entry(_LINKS, "valid_until ended_at end_date", _Type.PAST, OLD),
    Entry(_ALL, "is_current is_latest current_flag _fivetran_active", _Type.FALSE, OLD),
    Entry(_ALL, "deleted is_deleted deleted_at removed_at deactivated_at del_flag _fivetran_deleted _sdc_deleted_at __hevo__marked_deleted", _Type.TRUE, DELETED),
    Entry(_PAIRS | _USERS, "banned is_banned banned_at", _Type.TRUE, "banned"),
    Entry(_PAIRS | _USERS, "suspended is_suspended suspended_at", _Type.TRUE, "suspended"),
    Entry(_USERS, "disabled is_disabled disabled_at disable_time is_locked locked_at", _Type.TRUE, "suspended"),
    Entry(_PAIRS | _USERS, "banned_until suspended_until", _Type.FUTURE, "suspended"),
    Entry(_PAIRS | _USERS, "opt_out opted_out is_opted_out opted_out_at email_opt_out marketing_opt_out unsubscribed unsubscribed_at do_not_contact", _Type.TRUE, "opted out"),
    Entry(_PAIRS | _USERS, "marketing_consent marketing_opt_in opted_in contactable", _Type.FALSE, "opted out"),
    Entry(_LINKS | _USERS, "blocked is_blocked", _Type.TRUE, BLOCKED),
    Entry(_PAIRS | _USERS, "blocked_at", _Type.TRUE, BLOCKED),
    Entry(_USERS, "merged is_merged merged_at", _Type.TRUE, "merged"),
    Entry(_USERS, "merged_into merged_into_id merged_into_user_id duplicate_of", _Type.FILLED, "merged"),
    Entry(_USERS, "is_bot", _Type.TRUE, "bots"),
    Entry(_USERS, "is_test is_test_account is_test_user", _Type.TRUE, "test accounts"),
    Entry(_USERS, "status account_status user_status player_status", _Type.STATUS, words=_ACCOUNT),
    Entry(_USERS, "state account_state email_subscribe", _Type.OPEN_STATUS, words=_ACCOUNT),
    Entry(_PAIRS, "unfriended is_unfriended unfriended_at", _Type.TRUE, "unfriended"),
    Entry(_PAIRS, "pending is_pending", _Type.TRUE, "pending"),
    Entry(_PAIRS, "declined_at rejected_at", _Type.TRUE, "declined"),
    Entry(_LINKS, "accepted is_accepted accepted_at confirmed is_confirmed confirmed_at approved_at is_friend", _Type.FALSE, "pending"),
    Entry(_LINKS, "status status_id status_code request_status", _Type.STATUS, words=_FRIENDSHIP),
    Entry(_PAIRS, "friend_status friendship_status relationship_status", _Type.STATUS, words=_FRIENDSHIP),
    Entry(_LINKS, "state type kind relation relation_type relationship relationship_type", _Type.OPEN_STATUS, words=_FRIENDSHIP),
    Entry(_VALUES, "status order_status payment_status transaction_status financial_status", _Type.STATUS, words=_ORDER),
    Entry(_VALUES, "state order_state payment_state", _Type.OPEN_STATUS, words=_ORDER),
    Entry(_VALUES, "refunded is_refunded refunded_at cancelled_at", _Type.TRUE, REFUNDED),
    Entry(_VALUES, "is_paid", _Type.FALSE, UNPAID),
    Entry(_VALUES, "transaction_type order_type", _Type.KIND, words=EVENT_KINDS),
    Entry(_EVENTS | _SENDS, "status state delivery_status", _Type.KIND, words=_OUTCOME),
    Entry(_PAIRS, f"{_KIND_COLUMNS} type kind", _Type.KIND, words=EVENT_KINDS),
    Entry(_SENDS, f"{_KIND_COLUMNS} type kind", _Type.KIND, words={PASSIVE: f"{_RECEIVED} {_UNDELIVERED}"}),
    Entry(InputKind.VISITS, "returned has_returned came_back", _Type.FALSE, NOT_BACK),
    Entry(_LINKS, "is_active", _Type.DOUBTFUL),
    Entry(_EVENTS, "is_system is_server server_side", _Type.DOUBTFUL),
    Entry(_EVENTS, "server server_id shard shard_id realm realm_id world world_id", _Type.SERVER),
    Entry(InputKind.AMOUNTS, "currency currency_code order_currency price_currency local_currency ccy", _Type.CURRENCY),
    Entry(_VALUES, "amount_refunded refund_amount refunded_amount total_refunded", _Type.REFUNDS),
)  # fmt: skip
# A flag's name may start with the user whom it is about, the first of a pair (0) or the second (1).
OWNERS = {"user": 0, "player": 0, "account": 0, "sender": 0, "active": 0, "friend": 1, "receiver": 1, "churned": 1}  # fmt: skip
BOT_SUFFIX = "[bot]"  # of an id
# In a log, these receivers are no user.
NOBODY = ("all", "All", "ALL", "everyone", "Everyone", "*", "NULL", "null", "None", "NaN", "NA", "N/A", "<NA>")  # fmt: skip

DOUBTFUL_WORDS = (
    "block blocked blocking blocklist blacklist blacklisted unblock unblocked unfriend unfriended ban banned "
    "unban unbanned disable disabled spam bot test automated unsubscribe unsubscribed optout optin consent "
    "suppressed dnc direction"
)
# These may be the game's messages or the players' own. A `login_type` of `email` is neither.
DOUBTFUL_CHANNELS = "push notification notifications mail email emails sms newsletter marketing"
DOUBTFUL_IN_VALUES = "refund refunded refunds chargeback"
_PEOPLE = "user player account profile friend friendship"
_REMOVALS = (
    "delete deleted deletion remove removed removal erased anonymized deactivate deactivated closed merged "
    "suspend suspended suspension mute muted report reported"
)
# A word of the first group is doubtful beside one of the second.
DOUBTFUL_PAIRS = (
    (_REMOVALS, f"{_PEOPLE} gdpr soft row record"),
    ("opt opted", "in out"),
    ("contact call disturb", "can may allow ok no not"),
    ("valid effective", "to until end"),
    ("current latest", "is flag ind row record"),
    ("campaign reminder crm", "sent send delivered received"),
    ("failed declined cancelled canceled abandoned", "purchase payment order checkout iap"),
)
DOUBTFUL_ALONE = _REMOVALS  # with nothing but FILLERS, as in `is_removed`
FILLERS = "is was has at on date time ts timestamp utc flag until end expires"
# A column that gives the receiver's type, such as `target_type`, is doubtful too.
RECEIVERS = "target receiver recipient destination object to whom"
# A column whose name ends so may hold kinds of events, such as `se_action`.
LIKE_KIND = "event action activity type kind category status state role"

# The order of a change feed's rows. Of several such columns, the one that comes first here counts.
COMMIT = "_commit_version metadata$isupdate"
VERSION = f"{COMMIT} lsn _ab_cdc_lsn seq sequence sequence_number _peerdb_version _commit_timestamp ts_ms source_ts_ms _ab_cdc_updated_at updated_at"
# The ids by which a row that was delivered twice is known.
EVENT_ID = "event_id event_uuid insert_id message_id message_uuid msg_id"
ORDER_ID = "order_id transaction_id purchase_id payment_id"
ROW_ID = "id uuid"
