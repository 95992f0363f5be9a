"""The options of `lift`, `report` and `outcomes`."""

from typing import Any, Literal, Self

from pydantic import model_validator

from nodecover.config.kinds import Conditions, Count, Day, EventMeanings, Name, Names, Source
from nodecover.config.parsing import Options, Topic, option
from nodecover.config.reading import Reading


def _option_of_run(name: str) -> Any:
    """Return the default and the help that this option has for `run`."""
    return Reading.model_fields[name]


class ReturnsLog(Options):
    """How the log of returns is read. These options mean the same as for `run`."""

    active_column: str | None = option(
        None, "The column with the sender, in an activity log.", "COLUMN", topic=Topic.COLUMNS
    )
    churned_column: str | None = option(
        None, "The column with the receiver, in an activity log.", "COLUMN", topic=Topic.COLUMNS
    )
    time_column: str | None = option(
        None,
        "The column with the time when each user came back, or `none`.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    match_column: str | None = option(
        None,
        "The column with the match, in a log whose rows are each one player in one match.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    header: bool | None = _option_of_run("header")
    delimiter: str | None = _option_of_run("delimiter")
    encoding: str | None = _option_of_run("encoding")
    decimal: Literal["point", "comma"] | None = _option_of_run("decimal")
    date_order: Literal["dmy", "mdy"] | None = _option_of_run("date_order")
    skip_bad_rows: bool = _option_of_run("skip_bad_rows")
    where: Conditions = option(
        [],
        "Keep only the rows of --returned with these values, or drop them with COLUMN!=A,B.",
        "COLUMN=A,B",
        topic=Topic.COLUMNS,
    )
    event: EventMeanings = option(
        [],
        "What a kind of event means: play, passive, block, unblock, ban or unban. In the run's own "
        "logs, this adds to what the run was told.",
        "KIND=MEANING",
        topic=Topic.COLUMNS,
    )
    ignore_column: Names = option(
        [], "A column that says nothing about which rows count.", "NAME", topic=Topic.COLUMNS
    )


class Returning(ReturnsLog):
    """The options of `outcomes`."""

    window_days: Count | None = option(
        None,
        "Count the returns in the W days after the run's input ends. Default: for a run on a log, its "
        "own --window-days or --churn-days.",
        "W",
        le=36_500,
        topic=Topic.LOGS,
    )
    as_of: Day | None = option(
        None,
        "Measure as if on this day, by which those W days must be over. Default: today.",
        "DATE",
        topic=Topic.LOGS,
    )
    sent: Names = option(
        [],
        "Where a run of the series has several results, the one that was sent, such as april@2 for "
        "generation 2.",
        "RUN@G",
    )
    complete_log: bool = option(
        False, "Accept a log that has no rows on some days, because nobody came back then."
    )
    user_column: str | None = option(
        None,
        "The column with the user's id, in --returned and in --users.",
        "COLUMN",
        topic=Topic.USERS,
    )
    sends: Source = option(
        None,
        "A log of who sent an invitation, and optionally to whom and when.",
        "LOG",
        topic=Topic.SENDS,
    )
    sends_columns: Names = option(
        [],
        "The columns of --sends. Write `none` for one that it lacks.",
        "SENDER,FRIEND,TIME",
        max_length=3,
        topic=Topic.SENDS,
    )
    sends_where: Conditions = option(
        [], "Keep only the rows of --sends with these values.", "COLUMN=A,B", topic=Topic.SENDS
    )

    @model_validator(mode="after")
    def _sends_are_given(self) -> Self:
        if self.sends is None and (self.sends_columns or self.sends_where):
            raise ValueError(
                "--sends-columns and --sends-where are for a log of sends: give --sends"
            )
        return self

    @property
    def reading(self) -> Reading:
        names = {*ReturnsLog.model_fields, "user_column", "as_of"}
        given = {name: getattr(self, name) for name in names}
        # A copy skips the checks of a run's options, such as that --churn-days is given.
        return Reading().model_copy(update=given | {"users": getattr(self, "users", None)})

    @property
    def reading_of_sends(self) -> Reading:
        names = ("active_column", "churned_column", "time_column")
        given: dict[str, Any] = dict(zip(names, self.sends_columns, strict=False))
        shared = {"encoding", "date_order", "skip_bad_rows", "event", "ignore_column"}
        given |= self.model_dump(include=shared)
        return Reading(where=self.sends_where, **given)

    def reading_like(self, run: Reading) -> Reading:
        """Return how to read the run's own log: with its options, except for those given here.

        The run's day and its other inputs say who had churned, and have no part in who came back.
        """
        given = self.model_fields_set & ReturnsLog.model_fields.keys()
        own = {name: getattr(self, name) for name in (*given, "as_of", "user_column")}
        # What the run was told about its rows still holds, unless a kind is declared anew.
        by_kind = {text.partition("=")[0].lower(): text for text in (*run.event, *self.event)}
        own["event"] = list(by_kind.values())
        own["ignore_column"] = [*run.ignore_column, *self.ignore_column]
        return run.model_copy(update=own | {"users": None, "activity": []})


class Measuring(Returning):
    """The options of `lift` and `report`."""

    series: Name | None = option(
        None, "Measure all runs of this series together.", "NAME", topic=Topic.SERIES
    )
    value_column: str | None = option(
        None,
        "The column of --returned with what each return brought in, such as revenue.",
        "COLUMN",
    )
    users: Source = option(
        None, "A table with a row per user, for --by.", "TABLE", topic=Topic.USERS
    )
    by: str | None = option(None, "Split the lift by this column of the users table.", "COLUMN")

    @model_validator(mode="after")
    def _users_are_given(self) -> Self:
        if self.by and self.users is None:
            raise ValueError("--by names a column of a users table: give --users")
        return self
