"""The options that say how input is read."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import model_validator

from nodecover.config.kinds import Conditions, Count, Day, EventMeanings, Names, Source, Sources
from nodecover.config.parsing import Options, Topic, flag, option, word_for
from nodecover.errors import InputError

ALL_DAYS = 36_500
LOOK_BACK_PERIODS = 24  # Older events added no reunions on six real logs.


class Reading(Options):
    """How the links and the users are read."""

    active_column: str | None = option(
        None,
        "The column with the active user (in a log, the sender). Give any column by its name, or by "
        "its position from 1.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    churned_column: str | None = option(
        None,
        "The column with the churned friend (in a log, the receiver).",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    probability_column: str | None = option(
        None,
        "The column with the probability that an invitation brings the friend back, or `none`.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    time_column: str | None = option(
        None,
        "The column with the time of each event in an activity log.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    match_column: str | None = option(
        None,
        "The column with the match, in a log whose rows are each one player in one match. Players "
        "who share a match have met.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    adjacency: bool | None = option(
        None,
        "Whether each line is a user followed by all of that user's friends.",
        topic=Topic.TEXT_FILES,
    )
    header: bool | None = option(
        None,
        "Whether text files start with column names. Default: detected.",
        topic=Topic.TEXT_FILES,
    )
    delimiter: str | None = option(
        None,
        "What separates the columns: a character, `tab` or `space`.",
        "TEXT",
        topic=Topic.TEXT_FILES,
    )
    encoding: str | None = option(
        None,
        "The encoding of text files that have no byte order mark. Default: UTF-8.",
        "NAME",
        topic=Topic.TEXT_FILES,
    )
    decimal: Literal["point", "comma"] | None = option(
        None, "The decimal mark of numbers.", topic=Topic.TEXT_FILES
    )
    date_order: Literal["dmy", "mdy"] | None = option(
        None, "Whether 03/04/2026 has the day or the month first.", topic=Topic.TEXT_FILES
    )
    skip_bad_rows: bool = option(
        False,
        "Skip and count broken or conflicting rows, instead of stopping.",
        topic=Topic.COLUMNS,
    )
    where: Conditions = option(
        [],
        "Keep only the rows with these values, or drop them with COLUMN!=A,B. Numbers and times also "
        "take <, <=, > and >=. Repeat it for more columns.",
        "COLUMN=A,B",
        topic=Topic.COLUMNS,
    )
    event: EventMeanings = option(
        [],
        "What a kind of event means: play, passive, block, unblock, ban or unban. Repeat it, or join "
        "with commas.",
        "KIND=MEANING",
        topic=Topic.COLUMNS,
    )
    ignore_column: Names = option(
        [],
        "A column that says nothing about which rows count. Repeat it, or join with commas.",
        "NAME",
        topic=Topic.COLUMNS,
    )
    users: Source = option(
        None,
        "A table with a row per user, which says who has churned. The links are then friendships or an "
        "activity log.",
        "TABLE",
        topic=Topic.USERS,
    )
    users_where: Conditions = option(
        [], "Filter the users table, as --where filters the links.", "COLUMN=A,B", topic=Topic.USERS
    )
    directed: bool = option(
        False, "In a friendship, let only the first user invite the second.", topic=Topic.COLUMNS
    )
    user_column: str | None = option(
        None, "The column with the user's id.", "COLUMN", topic=Topic.USERS
    )
    status_column: str | None = option(
        None, "The column that says who is active and who has churned.", "COLUMN", topic=Topic.USERS
    )
    last_seen_column: str | None = option(
        None, "The column with the time when each user was last seen.", "COLUMN", topic=Topic.USERS
    )
    worth_column: str | None = option(
        None,
        "The column with what each churned user is worth, or `none` to count all alike.",
        "COLUMN",
        topic=Topic.USERS,
    )
    segment_column: str | None = option(
        None,
        "The column with each user's segment, for --quota, or `none`.",
        "COLUMN",
        topic=Topic.USERS,
    )
    cost_column: str | None = option(
        None,
        "The column with what it costs to ask each active user, for --spend.",
        "COLUMN",
        topic=Topic.USERS,
    )
    churn_days: Count | None = option(
        None,
        "A user who was not seen for more than D days has churned. The input may then be an activity log.",
        "D",
        topic=Topic.LOGS,
    )
    as_of: Day | None = option(
        None,
        "The day from which --churn-days counts back, such as 2026-04-01. Default: today.",
        "DATE",
        topic=Topic.LOGS,
    )
    activity: Sources = option(
        [],
        "More logs, such as logins. Their events keep a user active, but make no friendships.",
        "LOGS",
        topic=Topic.LOGS,
    )
    look_back: Annotated[Count, word_for("all", ALL_DAYS)] | None = option(
        None,
        "Count only the events of so many days before --as-of. Blocks, bans and opt-outs of any age "
        "still hold. Default: 24 times --churn-days.",
        "DAYS|all",
        topic=Topic.LOGS,
        le=ALL_DAYS,
    )
    complete_log: bool = option(
        False,
        "Accept days with few or no events as real, because few users were active then.",
        topic=Topic.LOGS,
        is_guard=True,
    )
    window_days: Count | None = option(
        None,
        "When learning from a log, count the friends who came back and met their inviter within W days. "
        "Default: --churn-days.",
        "W",
        le=36_500,
        topic=Topic.LOGS,
    )

    @model_validator(mode="after")
    def _check_dependencies(self) -> Self:
        for name in ("status_column", "worth_column", "users_where"):
            if getattr(self, name) and self.users is None:
                raise ValueError(f"{flag(name)} needs a users table: give --users")
        for name in ("last_seen_column", "directed"):
            if getattr(self, name) and not self.has_friendships:
                raise ValueError(
                    f"{flag(name)} needs a users table or an activity log: give --users or --churn-days"
                )
        if self.match_column and not self.churn_days:
            raise ValueError("--match-column is for an activity log: give --churn-days")
        if self.match_column and self.churned_column:
            raise ValueError(
                "--match-column reads rows that have one player each: leave out --churned-column"
            )
        if self.activity and not self.churn_days:
            raise ValueError(
                "--activity needs --churn-days: for how long an act keeps a user active"
            )
        if self.look_back and self.churn_days and self.look_back <= self.churn_days:
            raise ValueError(
                "--look-back must be longer than --churn-days, or no churned friend would be seen"
            )
        return self

    @property
    def first_day(self) -> dt.date | None:
        """The first day whose events count, or None if all do."""
        if not self.churn_days:
            return None
        days = self.look_back or LOOK_BACK_PERIODS * self.churn_days
        return None if days >= ALL_DAYS else self.today - dt.timedelta(days)

    @property
    def has_friendships(self) -> bool:
        """Return whether both ends of a row are users of one kind, with one set of ids."""
        return self.churn_days is not None or self.users is not None

    @property
    def sources(self) -> list[object]:
        """Return the inputs that these options name, besides the command's own argument."""
        names = ("users", "include", "exclude", "compare", "links")
        named = (getattr(self, name, None) for name in names)
        return [*(given for given in named if given is not None), *self.activity]

    @property
    def today(self) -> dt.date:
        return self.as_of or dt.datetime.now(dt.UTC).date()

    def unused(self) -> list[str]:
        """Return a warning for each option that has no effect. An unused time column is an error."""
        is_timed = (self.time_column or "none").lower() != "none" and self.users is None
        if not self.churn_days and (is_timed or self.last_seen_column):
            raise InputError(
                f"{flag('time_column' if is_timed else 'last_seen_column')} tells who has churned only "
                "with --churn-days. Give that too, or leave the column out."
            )
        needs = {"user_column": "users", "segment_column": "users", "cost_column": "spend"}
        if not self.time_column:
            needs |= dict.fromkeys(("as_of", "window_days", "look_back", "max_lag"), "churn_days")
        warnings = [
            f"{flag(name)} has no effect without {flag(needed)}."
            for name, needed in needs.items()
            if getattr(self, name, None) is not None and getattr(self, needed, None) is None
        ]
        if self.status_column and self.churn_days:
            warnings.append("--status-column has no effect beside --churn-days.")
        return warnings
