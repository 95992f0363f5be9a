"""Count the reunions that followed the lists on three public logs, without Java: reunions.py"""

import datetime as dt
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
from measuring import DATA, header, row

import nodecover

CAMPAIGN = {"budget": "10%", "list_size": 5, "method": "greedy"}
COUNTS = ["listed", "never_acted", "came_back", "reunions"]


def travian(kind, scratch):
    zipfile.ZipFile(DATA / f"files/travian-{kind}.zip").extractall(Path(scratch, kind))
    return Path(scratch, kind)


def backtest_days(name, log, churn_days, days, **reading):
    ends = (day + dt.timedelta(churn_days) for day in days)
    tables = [
        nodecover.backtest(
            log, churn_days=churn_days, as_of=end, days=1, **CAMPAIGN, **reading
        ).table
        for end in ends
    ]
    for choice, results in pd.concat(t.astype({"expected": float}) for t in tables).groupby(
        "choice", sort=False
    ):
        expected = f"{results.expected.sum():.0f}" if choice == "returns" else ""
        row(name, f"`{choice}`", *(f"{results[count].sum():,}" for count in COUNTS), expected)


if __name__ == "__main__":
    header("Log", "Choice", "Listed", "Never acted", "Came back", "Reunions", "Expected")
    with tempfile.TemporaryDirectory() as scratch:
        days = [dt.date(2009, 12, day) for day in (19, 23, 27)]
        backtest_days("Travian messages", travian("messages", scratch), 4, days)
    days = [dt.date(2013, 1, 11) + dt.timedelta(120 * step) for step in range(10)]
    backtest_days("MathOverflow", DATA / "files/sx-mathoverflow-a2q.txt.gz", 30, days)
    days = [dt.date(2020, 5, 15) + dt.timedelta(28 * step) for step in range(14)]
    backtest_days("Avalon", DATA / "files/avalon-matches.csv.gz", 14, days, match_column="match_id")
