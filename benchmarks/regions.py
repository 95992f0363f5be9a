"""Compare a graph in regions with the same graph in one region.

python benchmarks/regions.py public               the public graphs, on arrays
python benchmarks/regions.py simulated [REGIONS]  20M links of each shape, on arrays
python benchmarks/regions.py large [SIZE] [OBJECTIVE]  whole runs beside the floor, and their replays
python benchmarks/regions.py cores [SIZE]         the replay, beside runs on one core and on two
"""

import filecmp
import os
import shlex
import sys
import tempfile

from measuring import DATA, PROJECT, WORK, header, process, reported_run, row
from quality import SET_COVER, references
from replay import logged, replay
from scale import compare, graph

import nodecover
from nodecover.config import Settings
from nodecover.pipeline.backends import memory
from nodecover.pipeline.stopping import gap_to, stop_reason
from nodecover.solver.problem import NO_CAP
from nodecover.solver.regions.baselines import first_choices
from nodecover.solver.regions.local_search import (
    improve,
    members_by_key,
    refinement_searches,
    start_selection,
)

sys.path.append(str(PROJECT / "tests"))
from regional import RegionalGraph


def compare_on_arrays(name, links, regions, **options):
    """Print a row that compares a run's rounds, without breeding, to a plan, which uses one region."""
    options = {"objective": "reach", **options}
    planner = nodecover.planner(links, **options)
    one = planner.plan()
    settings = Settings.parse(options).with_defaults()
    network = one._solved.graph
    blocks = memory.blocks_of(network, settings)
    rules = memory.rules_of(network, settings)
    arrays = {"neighbours": network.nodes[network.users], "probabilities": network.probabilities}
    limits = {"cap": settings.max_invites, "list_size": settings.list_size}
    regional = RegionalGraph(blocks.objective, network.starts, arrays, rules, regions, **limits)
    choices, proof, _ = first_choices(regional.rounds, "memetic", 0, blocks.objective.is_binary)
    best = choices["start"]
    settings = settings.for_graph(blocks.links, rules.limits.most, regions, 1)
    history = [best.fitness]
    while blocks.list_size == NO_CAP and not stop_reason(history, proof.bound, 0, settings):
        selection = regional.rounds.run(
            start_selection(
                regional.send_members(regional.choice(best.selection)[0]), members_by_key
            )
        )
        best = regional.rounds.run(
            improve(regional.rounds, "", selection, refinement_searches(1), 99 * len(history))
        )
        history.append(best.fitness)
    shares = choices["greedy"].fitness / one.baselines["greedy"], best.fitness / one.fitness
    gaps = gap_to(proof.bound, best.fitness), one.gap
    row(name, *(f"{share:.2%}" for share in (*shares, *gaps)), regional.rounds.count)


def public(regions=16):
    for case in references():
        if (name := case["instance"]) not in SET_COVER:
            options = {option: case[option] for option in ("objective", "budget")}
            compare_on_arrays(
                f"{name}, `{case['objective']}`", DATA / f"bench/{name}.csv.gz", regions, **options
            )
    compare_on_arrays(
        "travian, `--list-size 15`", DATA / "bench/travian.csv.gz", regions, budget=60, list_size=15
    )
    for case in references(name="rules-reference"):
        name = case["instance"]
        words = shlex.split(case["flags"])
        options = {f[2:].replace("-", "_"): v for f, v in zip(words[::2], words[1::2], strict=True)}
        options |= {"objective": case["objective"], "users": DATA / f"bench/{name}-users.csv.gz"}
        compare_on_arrays(
            f"{name}, `{case['flags']}`", DATA / f"bench/{name}.csv.gz", regions, **options
        )


def simulated(regions=16):
    compare_on_arrays("`rings`, 5%", graph("20M"), int(regions), budget="5%")
    compare_on_arrays("`circles`, 3%", graph("20M", "--shape=circles"), int(regions), budget="3%")


def replayed(links, *flags, **environment):
    with tempfile.TemporaryDirectory(dir=WORK) as store:
        return logged(lambda: reported_run(links, store, "--budget=5%", *flags), **environment)


def large(size="100M", objective="reach"):
    """Compare whole runs with the floor. The 0.7 GB are what a serverless worker has for its data."""
    links = graph(size)
    goal = f"--objective={objective}"
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        floor = process(PROJECT / "benchmarks/yardsticks.py", "floor", links, folder).seconds
    compare("Greedy", replayed(links, goal, "--method=greedy")[0].seconds, floor, "the floor")
    regional, *regional_log = replayed(links, goal, NODECOVER_WORKER_MEMORY_GB="0.7")
    compare("In regions", regional.seconds, floor, "the floor")
    one, *single_log = replayed(links, goal, "--regions=1")
    compare("In one region", one.seconds, floor, "the floor")
    compare(
        "Replayed on 32 cores", replay(*regional_log, 32), replay(*single_log, 32), "one region"
    )
    row("The answer in regions", f"{regional.output['fitness'] / one.output['fitness']:.3%}", "")
    assert regional.worker_mb < 1024, "a worker took more than serverless compute allows"


def cores(size="5M"):
    """Check that each run's log predicts the other run, and that both choose the same users. Linux only."""
    links = graph(size)
    all_cores = sorted(os.sched_getaffinity(0))
    logs = {}
    for count in (2, 1):
        os.sched_setaffinity(0, all_cores[:count])
        out = f"--out={WORK}/chosen-on-{count}.csv"
        logs[count] = replayed(links, "--regions=4", "--method=greedy", out)[1:]
    assert filecmp.cmp(*(WORK / f"chosen-on-{count}.csv" for count in logs), shallow=False)
    for count, other in ((1, 2), (2, 1)):
        compare(f"Replayed on {count}", replay(*logs[other], count), logs[count][1], "the run")


if __name__ == "__main__":
    part = {each.__name__: each for each in (public, simulated, large, cores)}[sys.argv[1]]
    of_arrays = "Graph", "Greedy", "Default", "Its gap", "In one region", "Rounds"
    header(*(("What", "Measured", "") if part in (large, cores) else of_arrays))
    part(*sys.argv[2:])
