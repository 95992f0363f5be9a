"""The options of `lift`, `report` and `outcomes`."""

from typing import Literal, Self

from pydantic import model_validator

from nodecover.config.kinds import Count, Day, Name, Names, Source
from nodecover.config.parsing import Options, option
from nodecover.config.reading import Reading


class Returning(Options):
    """How the log of returns is read."""

    window_days: Count | None = option(
        None, "Count the returns of W days, from the run's day on.", "W", le=36_500
    )
    time_column: str | None = option(None, "When each user came back, or `none`.", "COLUMN")
    encoding: str | None = option(None, "Of a file that is not UTF-8 or UTF-16.", "NAME")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read 03/04/2026.")


class Measuring(Returning):
    series: Name | None = option(None, "Add up the runs of this series.", "NAME")
    sent: Names = option(
        [], "Of a series' runs that were exported twice, the results sent.", "RUN@G"
    )
    as_of: Day | None = option(
        None, "The day by which a window must have closed. Default: today.", "DATE"
    )
    value_column: str | None = option(None, "What each return brought in.", "COLUMN")
    decimal: Literal["point", "comma"] | None = option(None, "The decimal mark of the values.")
    users: Source = option(None, "The users table, for --by.", "TABLE")
    user_column: str | None = option(None, "The id in the users table.", "COLUMN")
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

    @property
    def reading(self) -> Reading:
        names = {"encoding", "date_order", "decimal", "user_column", "as_of"}
        return Reading(users=self.users, **self.model_dump(include=names))
