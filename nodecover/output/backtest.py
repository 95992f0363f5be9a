"""A backtest as text, as JSON and as one self-contained page."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from nodecover.campaign import power
from nodecover.campaign.backtest import Replay
from nodecover.campaign.inference import Counts, Estimate, rate_difference, wilson_interval
from nodecover.config import Settings, flag
from nodecover.objectives import DEFAULT, DEFAULT_WITH_PROBABILITIES
from nodecover.output.charts import Chart, Scale, Series, line_chart
from nodecover.output.formatting import plural, rate
from nodecover.progress import format_table

NAMES = {
    DEFAULT_WITH_PROBABILITIES.name: "Default lists",
    DEFAULT.name: "Most friends reached",
    "last_seen": "Friends seen last",
}
CAVEAT = (
    "Nobody was invited on those days. So this shows whether the lists find close friends who can still "
    "come back, not what an invitation adds. Only a control group (--holdout) measures that."
)
# These are shown even where the user left them at their defaults.
_MAIN_SETTINGS = ("churn_days", "budget", "list_size", "holdout", "method")


class Rate(NamedTuple):
    """One count of a replay as a share of another."""

    key: str  # in JSON
    title: str
    meaning: str
    numerator: str
    denominator: str

    def counts(self, replay: Replay) -> tuple[int, int]:
        return replay.total(self.denominator), replay.total(self.numerator)

    def estimate(self, replay: Replay) -> Estimate | None:
        friends, successes = self.counts(replay)
        return wilson_interval(friends, successes) if friends else None


REUNITED = Rate(
    "reunion",
    "Reunions",
    "Of the listed friends, those who came back and had an event with one of their inviters.",
    "reunions",
    "listed",
)
CAME_BACK = Rate(
    "came_back",
    "Came back",
    "Of the listed friends, those who had acted before, and acted again.",
    "came_back",
    "listed",
)
MET = Rate(
    "met",
    "Met their inviter",
    "Of the friends who came back, those who had an event with one of their inviters.",
    "reunions",
    "came_back",
)
RATES = (CAME_BACK, MET, REUNITED)


@dataclass(frozen=True)
class BacktestReport:
    """The result of a backtest, in each form that a user reads."""

    replays: Sequence[Replay]  # in the order of `NAMES`
    window_days: int
    notes: Sequence[str]
    log: str = ""  # its name
    settings: Settings | None = None  # with the defaults of a log filled in

    @property
    def introduction(self) -> str:
        days = [day.day for day in self.replays[0].days]
        when = f"{len(days)} days from {days[0]} to {days[-1]}" if len(days) > 1 else f"{days[0]}"
        window = f"{self.window_days:,} days" if self.window_days > 1 else "day"
        title = f"A backtest of {self.log}. " if self.log else ""
        return f"{title}Lists made on {when}, and what followed in the next {window}:"

    @property
    def shown_settings(self) -> dict[str, str]:
        """The main settings and all that differ from their defaults, by flag."""
        if self.settings is None:
            return {}
        values = self.settings.model_dump(mode="json")
        changed = self.settings.model_dump(exclude_unset=True, exclude_defaults=True)
        values["list_size"] = values["list_size"] or "all"
        values["holdout"] = f"{100 * self.settings.holdout:g}%" if self.settings.holdout else "none"
        values["window_days"] = self.window_days
        # The backtest sets these two itself.
        names = [name for name in changed if name not in ("probability_column", "last_seen_column")]
        return {
            flag(name): _setting_text(values[name])
            for name in [*_MAIN_SETTINGS, "window_days", *names]
            if values[name] is not None
        }

    @property
    def headline(self) -> str:
        default, reach, last_seen = (replay.total("reunions") for replay in self.replays)
        return (
            f"The default lists had {plural(default, 'reunion')}, against {reach:,} for the most "
            f"friends reached and {last_seen:,} for the friends seen last."
        )

    @property
    def findings(self) -> list[str]:
        """How the default lists differ from the friends seen last, as far as the counts show."""
        sentences = []
        if came_back := self._against_last_seen(CAME_BACK):
            how_often, rates = came_back
            sentences.append(
                f"Friends on the default lists came back {how_often} those seen last: {rates}."
            )
        if met := self._against_last_seen(MET):
            how_often, rates = met
            sentences.append(f"Once back, they met their inviter {how_often} those did: {rates}.")
        return sentences

    def _against_last_seen(self, share: Rate) -> tuple[str, str] | None:
        """Return a comparison such as "more often than", and the two rates."""
        default, last_seen = self.replays[0], self.replays[-1]
        ours, theirs = share.estimate(default), share.estimate(last_seen)
        if ours is None or theirs is None:
            return None
        difference = rate_difference(Counts(*share.counts(default), *share.counts(last_seen)))
        rates = f"{rate(ours.value)} against {rate(theirs.value)}"
        if difference.low > 0:
            return "more often than", rates
        if difference.high < 0:
            return "less often than", rates
        how_often = "not clearly more often than" if difference.value > 0 else "no more often than"
        return how_often, f"{rates}, a difference that chance could explain"

    def power_of(self, replay: Replay) -> power.Power | None:
        """Return what a campaign like the replay's average day could detect, if it has a holdout."""
        listed = replay.total("listed")
        if self.settings is None or not self.settings.holdout or not listed:
            return None
        friends = round(listed / len(replay.days))
        return power.detectable(friends, self.settings.holdout, replay.total("came_back") / listed)

    @property
    def forecast(self) -> str | None:
        detectable = self.power_of(self.replays[0])
        if detectable is None:
            return None
        return f"Take the default lists of an average day. {detectable.sentence()}"

    @property
    def remarks(self) -> list[str]:
        default = self.replays[0]
        remarks = []
        if default.expected is not None:
            reunions = plural(round(default.expected), "reunion")
            remarks.append(f"The probabilities predicted {reunions} for the default lists.")
        remarks += self.notes
        if days := [str(day.day) for day in default.days if day.probabilities == "formula"]:
            remarks.append(
                f"On {', '.join(days)} the log was too short to learn from, so the probabilities came "
                "from a formula."
            )
        return remarks

    def to_dicts(self) -> list[dict[str, object]]:
        """Return each choice with its totals, its rates, what it could detect, and its `days`."""
        choices = []
        for replay in self.replays:
            figures: dict[str, object] = {}
            for share in RATES:
                keys = [f"{share.key}_{end}" for end in ("rate", "low", "high")]
                figures |= zip(keys, share.estimate(replay) or (None, None, None), strict=True)
            detectable = self.power_of(replay)
            figures["detectable_lift"] = detectable.detectable_lift if detectable else None
            figures["weeks_needed"] = detectable.weeks_needed if detectable else None
            choices.append(replay.to_dict() | figures | {"warnings": list(self.notes)})
        return choices

    def as_text(self) -> str:
        rows = [
            {
                "Choice": NAMES[replay.choice],
                "Listed": replay.total("listed"),
                "Never acted": replay.total("never_acted"),
                "Came back": replay.total("came_back"),
                "Reunions": replay.total("reunions"),
            }
            for replay in self.replays
        ]
        definition = "In a reunion, the friend came back and met the inviter."
        paragraphs = [
            self.introduction,
            format_table(rows),
            "\n".join([self.headline, *self.findings, *self.remarks, definition, CAVEAT]),
            self.forecast,
        ]
        return "\n\n".join(filter(None, paragraphs))

    def as_html(self) -> str:
        from nodecover.output.templating import templates

        # All rates share one scale, so that their differences can be compared by eye.
        estimates = [share.estimate(replay) for share in RATES for replay in self.replays]
        scale = Scale.around([0, *(estimate.high for estimate in estimates if estimate)])
        page = templates().get_template("backtest.html")
        return page.render(
            backtest=self,
            names=NAMES,
            rates=RATES,
            scale=scale,
            caveat=CAVEAT,
            total=self._running_total(),
        )

    def _running_total(self) -> Chart:
        lines = []
        for index, replay in enumerate(self.replays):
            totals = accumulate((day.reunions for day in replay.days), initial=0)
            points = [(self.window_days * step, total) for step, total in enumerate(totals)]
            lines.append(Series(NAMES[replay.choice], points, f"run{index}"))
        return line_chart(lines, f"Days since {self.replays[0].days[0].day}", from_zero=True)


def _setting_text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return str(value)
