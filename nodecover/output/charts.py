"""Chart geometry, in percent of the plot, so that the page can draw it at any width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

MOST_POINTS = 200
Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Series:
    name: str
    points: Points
    style: str  # a class of the style sheet


@dataclass(frozen=True)
class Chart:
    series: list[Series]
    x_ticks: list[tuple[float, str]]  # each with its position and its label
    y_ticks: list[tuple[float, str]]
    x_label: str


def line_chart(
    series: Sequence[Series], x_label: str, *, shares: str = "", from_zero: bool = False
) -> Chart:
    """Scale the lines to the plot. `shares` names the axes, "x" or "y", that show percentages."""
    xs = [x for line in series for x, _ in line.points]
    ys = [y for line in series for _, y in line.points]
    x_ticks = _ticks(min(0, *xs), max(xs), whole="x" not in shares)
    y_ticks = _ticks(min(0, *ys) if from_zero else min(ys), max(ys), whole=False)

    def scaled(points: Points) -> Points:
        return [
            (_position(x, x_ticks), 100 - _position(y, y_ticks)) for x, y in _downsampled(points)
        ]

    return Chart(
        [Series(line.name, scaled(line.points), line.style) for line in series],
        [(_position(tick, x_ticks), _label(tick, "x" in shares)) for tick in x_ticks],
        [(100 - _position(tick, y_ticks), _label(tick, "y" in shares)) for tick in y_ticks],
        x_label,
    )


@dataclass(frozen=True)
class Scale:
    """A horizontal axis of shares."""

    ticks: list[float]

    @classmethod
    def around(cls, values: Sequence[float]) -> "Scale":
        return cls(_ticks(min(0, *values), max(0, *values), whole=False))

    def position(self, value: float) -> float:
        return _position(value, self.ticks)


def _position(value: float, ticks: list[float]) -> float:
    return round(100 * (value - ticks[0]) / (ticks[-1] - ticks[0]), 2)


def _downsampled(points: Points) -> Points:
    return [*points[: -1 : math.ceil(len(points) / MOST_POINTS)], points[-1]]


def _ticks(low: float, high: float, whole: bool) -> list[float]:
    """Return three to six round numbers that enclose the range."""
    if high - low <= 1e-9 * abs(high):
        low, high = (low - abs(low) / 10, high + abs(high) / 10) if high else (0, 1)
    size = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(size * factor for factor in (1, 2, 5, 10) if size * factor >= (high - low) / 5)
    step = max(1, step) if whole else step
    return [
        step * n for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    ]


def _label(value: float, share: bool) -> str:
    if share:
        return f"{100 * value:.6g}%"
    if abs(value) >= 1e6:
        return f"{value / 1e6:.6g}M"
    return f"{value:,.8g}"
