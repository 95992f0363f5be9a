"""Default runs against the reference values of the public graphs, all in one warm session.

    python benchmarks/quality.py [--tenth | --rules] [NAME | NAME:OBJECTIVE ...]

Exits with 1 if an answer or a bound misses its target.
"""

import argparse
import csv
import shlex
import sys
import tempfile

from measuring import DATA, header, row, timed

import nodecover

SET_COVER = ("scp41", "rail507")
MOST_GAP = {"returns": 0.005, "mean": 0.05}


def references(wanted=(), name="reference"):
    with (DATA / f"bench/{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        r
        for r in rows
        if not wanted or {r["instance"], f"{r['instance']}:{r['objective']}"} & {*wanted}
    ]


def links_of(reference):
    return DATA / f"bench/{reference['instance']}.csv.gz"


def solve(reference, **options):
    with tempfile.TemporaryDirectory() as store:
        options |= {"objective": reference["objective"], "store": store}
        return timed(lambda: nodecover.run(links_of(reference), **options))


def report(reference, result, checks, *more):
    """Prints a row, and returns whether a target is missed."""
    least = float(reference["best_known"]) * (1 if reference["instance"] in SET_COVER else 0.999)
    checks["best known"] = result.fitness + 0.0005 >= least  # the references have three decimals
    if reference.get("lp_bound"):
        checks["bound"] = result.upper_bound <= float(reference["lp_bound"]) * 1.003
    figures = (f"{round(figure, 3):.8g}" for figure in (result.fitness, result.upper_bound))
    missed = ", ".join(name for name, passed in checks.items() if not passed)
    cells = (reference[name] for name in ("instance", "objective", "best_known"))
    row(*cells, *figures, f"{result.gap:.2%}", *more, missed)
    return bool(missed)


def plain(reference, tenth):
    seconds, result = solve(reference, budget=reference["budget"])
    checks = {"gap": result.gap <= MOST_GAP.get(reference["objective"], 1)}
    more = [reference["greedy"], reference["lp_bound"], f"{seconds:.0f}"]
    if tenth:
        room = int(reference["links"]) // 10
        longer, small = solve(reference, budget=reference["budget"], task_links=room)
        checks["a tenth"] = small.fitness >= 0.999 * float(reference["best_known"])
        checks["its bound"] = small.upper_bound <= result.upper_bound * (1 + 1e-9)
        checks["its time"] = longer <= 2 * seconds
        more += [f"{round(small.fitness, 3):.8g}", f"{longer / seconds:.2f}"]
    return report(reference, result, checks, *more)


def ruled(reference):
    words = shlex.split(reference["flags"])
    options = {
        flag[2:].replace("-", "_"): v for flag, v in zip(words[::2], words[1::2], strict=True)
    }
    _, result = solve(
        reference, users=DATA / f"bench/{reference['instance']}-users.csv.gz", **options
    )
    return report(reference, result, {"gap": result.gap <= 0.02}, f"`{reference['flags']}`")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*")
    parser.add_argument(
        "--tenth", action="store_true", help="also with room for a tenth of the links"
    )
    parser.add_argument("--rules", action="store_true", help="the optima under the campaign rules")
    given = parser.parse_args()
    names = ["Graph", "Objective", "Best known", "nodecover", "Bound", "Gap"]
    if given.rules:
        header(*names, "Rules", "Missed")
        sys.exit(sum(map(ruled, references(given.only, "rules-reference"))) > 0)
    solve(references(["travian:reach"])[0], budget=60)  # the first run pays for warming the JVM
    header(*names, "Greedy", "LP", "Seconds", *["With a tenth", "Its time"] * given.tenth, "Missed")
    sys.exit(sum(plain(reference, given.tenth) for reference in references(given.only)) > 0)


if __name__ == "__main__":
    main()
