"""Finished stores for tests to copy. A run costs as much as a hundred copies.

    def test_something(copy_of):
        store = copy_of(stores.memetic)
        result = nodecover.show("r", store=store)

Any function of a store's path will do in place of these. `copy_of` calls it once for all test
processes, and gives each test a copy that it may change. `builders.unpacked` gives the stores of
earlier releases, which cost no run at all.
"""

import oracle
from builders import links_file

import nodecover

GRAPH = oracle.random_graph(31, 60, 80)
MEMETIC = {"budget": 9, "objective": "mean", "population": 4, "generations": 1, "effort": 0.05}
MEMETIC |= {"tolerance": 0}
PAPER = {"budget": 9, "objective": "returns", "method": "paper", "population": 8, "patience": 0}


def run(store, **options):
    links = links_file(store.with_name("links.csv"), GRAPH)
    return nodecover.run(links, run_id="r", store=store, **options)


def memetic(store):
    run(store, **MEMETIC)


def paper(store):
    run(store, generations=2, **PAPER)
