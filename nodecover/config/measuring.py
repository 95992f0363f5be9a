"""The options of `lift`, `report` and `outcomes`."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import model_validator

from nodecover.config.kinds import Conditions, Count, Day, Name, Names, Source
from nodecover.config.parsing import Options, option
from nodecover.config.reading import Reading


class ReturnsLog(Options):
    """How the log of returns is read. These mean what they mean to `run`."""

    active_column: str | None = option(None, "In an activity log, who acted.", "COLUMN")
    churned_column: str | None = option(None, "In an activity log, towards whom.", "COLUMN")
    time_column: str | None = option(None, "When each user came back, or `none`.", "COLUMN")
    header: bool | None = option(None, "Whether text files start with column names.")
    delimiter: str | None = option(None, "A character, `tab` or `space`.", "TEXT")
    encoding: str | None = option(None, "Of a file that is not UTF-8 or UTF-16.", "NAME")
    decimal: Literal["point", "comma"] | None = option(None, "The decimal mark of numbers.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read 03/04/2026.")
    skip_bad_rows: bool = option(False, "Set broken rows aside; do not stop.")
    where: Conditions = option(
        [], "Keep only these rows of --returned; with != drop them.", "COLUMN=A,B"
    )


class Returning(ReturnsLog):
    window_days: Count | None = option(
        None, "Count the returns of W days, from the run's day on.", "W", le=36_500
    )
    as_of: Day | None = option(
        None, "The day by which a window must have closed. Default: today.", "DATE"
    )
    complete_log: bool = option(False, "The log lacks no return, though some days have no row.")
    user_column: str | None = option(None, "The id in --returned and in --users.", "COLUMN")
    sends: Source = option(None, "Who sent an invitation, and perhaps to whom and when.", "LOG")
    sends_columns: Names = option(
        [], "Its columns, by name or position, or `none`.", "SENDER,FRIEND,TIME", max_length=3
    )
    sends_where: Conditions = option([], "Keep only these rows of --sends.", "COLUMN=A,B")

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
        return Reading(users=getattr(self, "users", None), **given)

    @property
    def reading_of_sends(self) -> Reading:
        names = ("active_column", "churned_column", "time_column")
        given: dict[str, Any] = dict(zip(names, self.sends_columns, strict=False))
        given |= self.model_dump(include={"encoding", "date_order", "skip_bad_rows"})
        return Reading(where=self.sends_where, **given)

    def left_to(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """A run's ways to read its log, where these options say nothing."""
        return {
            name: settings[name]
            for name, field in ReturnsLog.model_fields.items()
            if name not in self.model_fields_set and settings.get(name) not in (None, field.default)
        }


class Measuring(Returning):
    series: Name | None = option(None, "Add up the runs of this series.", "NAME")
    sent: Names = option([], "Of a series' runs with several results, those sent.", "RUN@G")
    value_column: str | None = option(None, "What each return brought in.", "COLUMN")
    users: Source = option(None, "The users table, for --by.", "TABLE")
    by: str | None = option(None, "Split the lift by this column of the users table.", "COLUMN")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.by and self.users is None:
            raise ValueError("--by names a column of a users table: give --users")
        if self.series and not self.window_days:
            raise ValueError("--series needs --window-days: for how long a return counts for a run")
        if self.sent and not self.series:
            raise ValueError("--sent is for a series. For one run, write RUN@G in its place")
        return self
