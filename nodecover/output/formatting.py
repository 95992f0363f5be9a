"""Measured figures, rounded as a person would write them."""

import datetime as dt


def whole(number: float) -> str:
    return f"{round(number):,}"


def amount(number: float) -> str:
    """Write money: 1,235 or 12.35."""
    return whole(number) if abs(number) >= 100 else f"{number:,.2f}"


def rate(share: float) -> str:
    """Write a share in percent: 16.3%, or 0.42% where one decimal would hide it."""
    return f"{100 * share:.{_decimals(share)}f}%"


def points(share: float) -> str:
    """Write a difference of shares in percentage points: +8.7 or -0.42."""
    return f"{100 * share:+.{_decimals(share)}f}"


def _decimals(share: float) -> int:
    return 2 if 0 < abs(share) < 0.01 else 1


def plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def long_date(day: dt.date) -> str:
    return f"{day.day} {day:%B %Y}"
