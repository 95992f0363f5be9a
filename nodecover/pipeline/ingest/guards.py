"""Stop a run whose feed has failed, since missing events make active users look churned.

A log is checked by its daily counts. Input without events can only be checked by its last
activity, and by its size against the last run of its series.
"""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.input import daily
from nodecover.input.cells.times import DAY, day_number, end_of
from nodecover.input.links import Links
from nodecover.progress import report_counts
from nodecover.store import formats
from nodecover.store.records import RunRecord

_SIZES = {"links": "links", "active": "active users", "churned": "churned users"}
_LATE_DAYS = 1  # by which the input may end earlier than it did for the last run


@dataclass(frozen=True)
class Feed:
    """What is known of the input's days and size, before any rule leaves users out."""

    today: dt.date
    logs: Mapping[int, daily.Days] = field(default_factory=dict)  # by the number of the log
    sizes: Mapping[str, int] = field(default_factory=dict)  # as `InputReport.sizes`

    @cached_property
    def checks(self) -> dict[int, dict[int, daily.DayCheck]]:
        """The days of each log up to yesterday, since the run's own day may have only begun."""
        yesterday = day_number(self.today) - 1
        return {log: daily.check_each_day(days, yesterday) for log, days in self.logs.items()}

    def checks_under(self, settings: Settings) -> list[daily.Checks]:
        """Return the checks of all logs, or none if the user has vouched for every day."""
        return [] if settings.complete_log else list(self.checks.values())

    @property
    def last_seconds(self) -> list[int]:
        """The time of each log's last event."""
        return [days[max(days)].last_second for days in self.logs.values()]


def measure_feed(links: Links, settings: Settings) -> Feed:
    """Count the days of the logs and, where a series compares them, the links and users."""
    report_counts(rows=sum(row.n for row in links.tallies.values()))
    logs = {} if links.acts is None else links.acts.count_days()
    sizes = {}
    if settings.series and None in links.tallies:
        pairs = links.eligible.distinct(
            *(f"{name} AS {end}" for end, name in links.plain_ends.items())
        )
        pairs = pairs.materialize()
        totals = pairs.total(
            links="count(1)", active="count(DISTINCT active)", churned="count(DISTINCT churned)"
        )
        sizes = dict(vars(totals))
        report_counts(links=totals.links, active_users=totals.active, churned_users=totals.churned)
    if links.last_day:
        sizes["lag"] = max(0, (settings.today - links.last_day).days)
        report_counts(lag_days=sizes["lag"])
    return Feed(settings.today, logs, sizes)


def check_feed(links: Links, feed: Feed, settings: Settings, last: RunRecord | None) -> None:
    """Stop if the input is late, has broken days, or is unlike that of the `last` run."""
    log_names = dict(
        enumerate([links.table.name, *(log.table.name for log in links.activity_logs)])
    )
    if "lag" in feed.sizes and not _is_too_small_to_judge(links, settings):
        names = [log_names[log] for log in feed.logs]
        if links.users:
            names.append(links.users.name)
        check_lag(" or ".join(dict.fromkeys(names)), feed, settings, last)
    if settings.churn_days and not settings.complete_log:
        for log, checks in feed.checks.items():
            check_days(log_names[log], checks, max(feed.logs[log]), settings)
    is_compared = "max_drift" in settings.model_fields_set or not feed.logs
    if last and "links" in feed.sizes and is_compared:
        check_drift(links.table.name, feed.sizes, settings, last)


def _is_too_small_to_judge(links: Links, settings: Settings) -> bool:
    """Among a handful of users some quiet days mean nothing, so a day that was given is trusted."""
    is_given = "as_of" in settings.model_fields_set and not settings.series
    active = links.users.counts["active"] if links.users else 0
    return is_given and settings.max_lag is None and active < daily.FEWEST_USERS


def last_run(series: list[RunRecord], today: dt.date) -> RunRecord | None:
    return next((run for run in reversed(series) if run.outcome and run.day <= today), None)


def check_lag(name: str, feed: Feed, settings: Settings, last: RunRecord | None) -> None:
    """Stop if the input ends too early, since users who were active after that would be invited."""
    lag, most = feed.sizes["lag"], settings.max_lag
    if most is None:
        if settings.complete_log:
            return
        most = max(1, (settings.churn_days or 0) // 4)
        if last and "lag" in last.input.sizes:
            most = min(most, last.input.sizes["lag"] + _LATE_DAYS)
    if lag <= most:
        return
    end = settings.today - dt.timedelta(lag)
    is_dated = settings.series or "as_of" in settings.model_fields_set
    late = f"{lag} days before {'the run’s day' if is_dated else 'today'}"
    fix = "Wait for newer input"
    if last is None:  # in a series, an earlier day would make this another run
        full_day = daily.last_full_day(min([*feed.last_seconds, end_of(end) - 1]))
        fix += f", or count from its last full day with --as-of {full_day}"
    raise InputError(
        f"The last activity in {name} is on {end}, {late}. Users who were active since then could be "
        f"taken for churned, and be invited. {fix}. If nobody was active since, give --max-lag {lag}.",
        reason=f"The last activity is {late}",
    )


def check_days(
    name: str, checks: Mapping[int, daily.DayCheck], last_day: int, settings: Settings
) -> None:
    """Stop if broken days would change who has churned. `check_lag` judges those after the end."""
    today = day_number(settings.today)
    period = range(today - (settings.churn_days or 0), min(today, last_day + 1))
    if not (problems := daily.problems_within(checks, period)):
        return
    effect = "Users who were active then could be taken for churned, and be invited."
    if "restamped" in problems.values():
        effect = "If old rows got that time, users who have churned would be taken for active."
    first = min(problems)
    while checks[first - 1].problem:
        first -= 1
    before = daily.last_full_day(first * DAY - 1)
    description = daily.describe_problems(problems)
    raise InputError(
        f"{name} has {description}. {effect} Mend the feed, or count from before those days with "
        f"--as-of {before}. If those days are real, give --complete-log.",
        reason=f"The log has {description}",
    )


def check_drift(name: str, now: Mapping[str, int], settings: Settings, last: RunRecord) -> None:
    """Stop if the input has shrunk since the last run. Under `--max-drift`, growth counts too."""
    before = last.input.sizes
    if not formats.counts_links(last):  # its graph has the sizes, unless a rule cut that
        if last.input.set_aside.keys() & {"excluded", "cool-down"}:
            return
        before = last.graph.model_dump(include={*_SIZES})
    changes = {key: now[key] / before[key] - 1 for key in _SIZES}
    counts_growth = "max_drift" in settings.model_fields_set
    findings = [
        f"It has {now[key]:,} {_SIZES[key]}, against {before[key]:,} ({change:+.0%})."
        for key, change in changes.items()
        if abs(change) > settings.max_drift + 1e-9 and (change < 0 or counts_growth)
    ]
    if findings:
        needed = math.ceil(100 * max(map(abs, changes.values())))
        raise InputError(
            f"{name} is unlike the input of {last.run_id}, the last run of the series, so nothing "
            f"is stored or exported. {' '.join(findings)} Fix the input and run again. If the "
            f"change is real, give --max-drift {needed}% once.",
            reason=f"The input is unlike that of the series' last run. {' '.join(findings)[:-1]}",
        )
