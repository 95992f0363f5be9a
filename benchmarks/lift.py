"""How often the interval of `lift` holds the truth, in simulated campaigns: lift.py [SEEDS [PART]]"""

import sys

from measuring import PROJECT, header, row

sys.path.append(str(PROJECT / "tests"))
from campaigns import SCENARIOS, Campaign, coverage, sends_coverage
from weeks import SERIES, YEARS, year_coverage
from weeks import coverage as weekly_coverage

FORMAT_1 = {
    "`returns`, `--list-size 3`": Campaign(list_size=3),
    "`returns`, whole lists, 2% chosen": Campaign(budget=12, friends_per_active=12),
    "`reach`, `--list-size 3`": Campaign(objective="reach", list_size=3),
    "`reach`, whole lists": Campaign(objective="reach"),
    "`--method degree`, whole lists": Campaign(method="degree"),
}


def series(seeds):
    header(
        "Series",
        "Effect",
        "Worst week",
        "Warns, most",
        "Holds or warns, least",
        "All weeks",
        "Value",
    )
    for name, scenario in SERIES.items():
        for effect in (0, 0.2):
            covered, warned, either, *whole = weekly_coverage(scenario, seeds, effect=effect)
            shares = (min(covered), max(warned), min(either), *whole)
            row(name, "Yes" if effect else "No", *(f"{share:.1%}" for share in shares))


def years(seeds):
    header(
        "52 weeks",
        "The sequence ever misses",
        "A plain interval ever misses",
        "It holds in the end",
    )
    for name, year in YEARS.items():
        row(name, *(f"{share:.1%}" for share in year_coverage(year, seeds)))


def sends(seeds):
    header("Who sends", "Effect", "Holds", "Mean error, points", "Invited less held out")
    for name, senders in (("A third", 1 / 3), ("All", 1)):
        for effect in (0, 0.2):
            covered, *errors = sends_coverage(
                Campaign(senders=senders, effect=effect, list_size=8), seeds
            )
            row(
                name,
                "Yes" if effect else "No",
                f"{covered:.1%}",
                *(f"{100 * e:+.1f}" for e in errors),
            )


def campaigns(seeds):
    header("Campaign", "No effect", "An effect", "Were friends independent", "Mean error, points")
    for name, campaign in SCENARIOS.items():
        error, covered, if_independent = coverage(campaign, seeds, effect=0.2)
        shares = (coverage(campaign, seeds)[1], covered, if_independent)
        row(name, *(f"{share:.1%}" for share in shares), f"{100 * error:+.1f}")
    print()
    header("Planned without the holdout", "No effect", "Mean error, points")
    for name, campaign in FORMAT_1.items():
        error, covered, _ = coverage(campaign, seeds, held_out_first=True)
        row(name, f"{covered:.1%}", f"{100 * error:+.1f}")


if __name__ == "__main__":
    for part in (campaigns, series, years, sends):
        if sys.argv[2:] in ([], [part.__name__]):
            part(range(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
            print()
