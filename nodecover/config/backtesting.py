"""The options of `backtest`: how a log is read, the rules of a campaign, and the days to replay."""

from typing import TYPE_CHECKING, Literal

from nodecover.config.kinds import Count, Day
from nodecover.config.options import with_options_of_run
from nodecover.config.parsing import Topic, option
from nodecover.config.reading import Reading


class _Replaying(Reading):
    churn_days: Count = option(
        ..., "A user who was not seen for more than D days has churned.", "D", topic=Topic.LOGS
    )
    as_of: Day | None = option(
        None, "The last day of the log to use. Default: its last day.", "DATE", topic=Topic.LOGS
    )
    days: Count = option(
        3, "How many earlier days to make lists for. They lie --window-days apart.", "K", le=100
    )
    method: Literal["memetic", "greedy", "degree", "random"] = option(
        "greedy", "How to choose, as for `plan`.", topic=Topic.TUNING
    )


if TYPE_CHECKING:
    Backtesting = _Replaying
else:
    Backtesting = with_options_of_run("backtest", _Replaying)
