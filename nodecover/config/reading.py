"""The options that say how input is read."""

import datetime as dt
from typing import Any, Literal, Self

from pydantic import model_validator

from nodecover.config.kinds import Conditions, Count, Day, Source, Sources
from nodecover.config.parsing import Options, flag, option
from nodecover.errors import InputError


class Reading(Options):
    """How the links and the users are read."""

    active_column: str | None = option(None, "Name or position of the active id.", "COLUMN")
    churned_column: str | None = option(None, "Name or position of the churned id.", "COLUMN")
    probability_column: str | None = option(
        None, "Name or position of the probability, or `none`.", "COLUMN"
    )
    time_column: str | None = option(None, "When each event of an activity log was.", "COLUMN")
    adjacency: bool | None = option(None, "Whether a line of text is a user and all its friends.")
    header: bool | None = option(None, "Whether text files start with column names.")
    delimiter: str | None = option(None, "A character, `tab` or `space`.", "TEXT")
    encoding: str | None = option(None, "Of text files that are not UTF-8 or UTF-16.", "NAME")
    decimal: Literal["point", "comma"] | None = option(None, "The decimal mark of numbers.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read 03/04/2026.")
    skip_bad_rows: bool = option(False, "Set broken and conflicting rows aside; do not stop.")
    where: Conditions = option(
        [], "Keep only these rows; with != drop them. Repeat it for more columns.", "COLUMN=A,B"
    )
    users: Source = option(
        None,
        "The users table. LINKS is then a friendship graph, or with --time-column a log.",
        "TABLE",
    )
    users_where: Conditions = option([], "The same for the users table.", "COLUMN=A,B")
    directed: bool = option(False, "In a friendship, only the first user may invite the second.")
    user_column: str | None = option(None, "The id in the users table.", "COLUMN")
    status_column: str | None = option(None, "Says who is active and who churned.", "COLUMN")
    last_seen_column: str | None = option(None, "When each user was last seen.", "COLUMN")
    worth_column: str | None = option(None, "Each churned user's worth, or `none`.", "COLUMN")
    segment_column: str | None = option(None, "Each user's segment, or `none`.", "COLUMN")
    cost_column: str | None = option(None, "Each active user's cost, for --spend.", "COLUMN")
    churn_days: Count | None = option(
        None,
        "Unseen for more days than this is churned. Without --users, LINKS is an activity log.",
        "D",
    )
    as_of: Day | None = option(None, "The day to count back from. Default: today.", "DATE")
    activity: Sources = option(
        [], "Further logs of who and when. They keep a user active, and make no friends.", "LOGS"
    )
    window_days: Count | None = option(
        None, "The days within which a reunion counts. Default: --churn-days.", "W", le=36_500
    )

    @model_validator(mode="after")
    def _users_are_given(self) -> Self:
        for name in ("status_column", "worth_column", "users_where"):
            if getattr(self, name) and self.users is None:
                raise ValueError(f"{flag(name)} needs a users table: give --users")
        for name in ("last_seen_column", "directed"):
            if getattr(self, name) and not self.has_friendships:
                raise ValueError(
                    f"{flag(name)} needs a users table or an activity log: give --users or --churn-days"
                )
        if self.activity and not self.churn_days:
            raise ValueError(
                "--activity needs --churn-days: for how long an act keeps a user active"
            )
        return self

    @property
    def has_friendships(self) -> bool:
        """Whether both ends of a row are users of one kind, with one set of ids."""
        return self.churn_days is not None or self.users is not None

    @property
    def sources(self) -> list[Any]:
        """What these options name as input, beside the command's own argument."""
        names = ("users", "include", "exclude", "compare", "links")
        named = (getattr(self, name, None) for name in names)
        return [*(given for given in named if given is not None), *self.activity]

    @property
    def today(self) -> dt.date:
        return self.as_of or dt.datetime.now(dt.UTC).date()

    def unused(self) -> list[str]:
        """Why each option that was given in vain has no effect. A time in vain stops the command."""
        is_timed = (self.time_column or "none").lower() != "none" and self.users is None
        if not self.churn_days and (is_timed or self.last_seen_column):
            raise InputError(
                f"{flag('time_column' if is_timed else 'last_seen_column')} tells who has churned only "
                "with --churn-days. Give that too, or leave the column out."
            )
        needs = {"user_column": "users", "segment_column": "users", "cost_column": "spend"}
        if not self.time_column:
            needs |= dict.fromkeys(("as_of", "window_days", "max_lag"), "churn_days")
        said = [
            f"{flag(name)} has no effect without {flag(needed)}."
            for name, needed in needs.items()
            if getattr(self, name, None) is not None and getattr(self, needed, None) is None
        ]
        if self.status_column and self.churn_days:
            said.append("--status-column has no effect beside --churn-days.")
        return said
