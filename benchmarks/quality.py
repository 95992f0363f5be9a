"""Default runs against the reference values of the public graphs.

    python benchmarks/quality.py [--tenth] [--one-process] [NAME | NAME:OBJECTIVE ...]

Exits with 1 if an answer or a bound misses its target.
"""

import argparse
import csv
import sys
import tempfile

from measuring import DATA, command, flags, header, row, timed

import nodecover

FULL_COVER = {"scp41": 200, "rail507": 503}


def references(wanted=()):
    with (DATA / "bench/reference.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        r
        for r in rows
        if not wanted or {r["instance"], f"{r['instance']}:{r['objective']}"} & {*wanted}
    ]


def links_of(reference):
    return DATA / f"bench/{reference['instance']}.csv.gz"


def misses(reference, found, tenth):
    fitness = found["fitness"] + 0.0005  # the references have three decimals
    checks = {"greedy": fitness >= float(reference["greedy"])}
    if not tenth:
        least = FULL_COVER.get(reference["instance"], 0.999 * float(reference["best_known"]))
        checks["best known"] = fitness >= least
        checks["gap"] = reference["objective"] != "returns" or found["gap"] < 0.005
    if reference["lp_bound"]:
        checks["bound"] = found["upper_bound"] <= float(reference["lp_bound"]) * (
            1.03 if tenth else 1.003
        )
    return [name for name, passed in checks.items() if not passed]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*")
    parser.add_argument("--tenth", action="store_true", help="a task holds a tenth of the links")
    parser.add_argument(
        "--one-process", action="store_true", help="share a session; times omit start-up"
    )
    given, failed = parser.parse_args(), False
    header(
        "Graph",
        "Objective",
        "Greedy",
        "nodecover",
        "Best known",
        "Bound",
        "LP bound",
        "Gap",
        "Seconds",
        "Missed",
    )
    for reference in references(given.only):
        options = {"budget": reference["budget"], "objective": reference["objective"]}
        if given.tenth:
            if reference["instance"] in FULL_COVER:
                continue
            options["task_links"] = int(reference["links"]) // 10
        with tempfile.TemporaryDirectory() as options["store"]:
            if given.one_process:
                seconds, found = timed(
                    lambda r=reference, o=options: nodecover.run(links_of(r), **o).to_dict()
                )
            else:
                run = command("run", links_of(reference), *flags(options))
                seconds, found = run.seconds, run.output
        missed = misses(reference, found, given.tenth)
        failed |= bool(missed)
        row(
            *(reference[name] for name in ("instance", "objective", "greedy")),
            f"{round(found['fitness'], 3):.8g}",
            reference["best_known"],
            f"{round(found['upper_bound'], 3):.8g}",
            reference["lp_bound"],
            f"{found['gap']:.2%}",
            f"{seconds:.0f}",
            ", ".join(missed),
        )
    sys.exit(failed)


if __name__ == "__main__":
    main()
