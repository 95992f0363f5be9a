import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pytest
from builders import as_blocks, as_constraints, clean_environment
from hypothesis import given
from hypothesis import strategies as st

from nodecover import objectives
from nodecover.solver.choices import greedy_choice
from nodecover.solver.compiled import kth_largest
from nodecover.solver.pricing import relax
from nodecover.solver.problem import CACHED_USERS
from nodecover.solver.refinement import refine


@given(st.lists(st.integers(0, 5), min_size=1), st.data())
def test_quickselect_agrees_with_sorting(numbers, data):
    rank = data.draw(st.integers(1, len(numbers)))
    assert kth_largest(np.array(numbers, float), len(numbers), rank) == sorted(numbers)[-rank]


@pytest.mark.parametrize("objective", ["reach", "returns"])
@pytest.mark.parametrize("list_size", [None, 3])
def test_loading_ahead_on_a_large_graph_changes_no_result(objective, list_size):
    graph = oracle.random_graph(5, 200, 300)
    answers = []
    small = as_blocks(graph, objective, list_size=list_size)
    rules = as_constraints(graph, oracle.Rules(20))
    for blocks in (small, replace(small, worth=np.append(small.worth, np.zeros(CACHED_USERS)))):
        start = greedy_choice(blocks, rules).members
        bound = relax(blocks, rules, start, 0, 12).bound
        answers.append(
            (bound, *start, *(() if list_size else refine(blocks, rules, start, 0.01, 0)))
        )
    assert answers[0] == answers[1]


def test_a_read_only_install_caches_its_kernels_for_the_user(tmp_path):
    package = tmp_path / "nodecover"
    uncached = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(objectives.__file__).parent, package, ignore=uncached)
    (package / "solver/__pycache__").touch()  # not even root can write into a file
    code = (
        "from nodecover.solver.compiled import *; "
        "uniform(random_state(0)); print(len(uniform.stats.cache_hits))"
    )
    environment = clean_environment(HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path / "cache"))
    command = [sys.executable, "-c", code]
    hits = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert [int(hit) for hit in hits] == [0, 1]


def test_a_numba_that_cannot_load_gives_the_fix_in_one_line(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs NumPy 2.3 or less.')")
    command = [sys.executable, "-c", "import nodecover.solver.compiled"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    *_, last_line = done.stderr.splitlines()
    assert (
        "SetupError" in last_line
        and "NumPy 2.3 or less" in last_line
        and "pip install" in last_line
    )


def test_importing_the_solver_loads_no_spark():
    modules = [file.stem for file in Path(objectives.__file__).parent.glob("solver/[a-z]*.py")]
    code = f"import sys; from nodecover.solver import {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "nodecover.solver.bound" in loaded and not {"pyspark", "py4j", "pyarrow"} & {*loaded}


SOLVING = """if True:
    import hashlib, oracle, numpy
    from builders import as_blocks, as_constraints
    from nodecover.solver import choices, pricing, refinement
    graph = oracle.random_graph(3, 1500, 2000)
    people = {a: (1 + a % 3, "wc"[a % 2]) for a in graph}
    for objective in oracle.OBJECTIVES:
        for oracle_rules in (oracle.Rules(600), oracle.Rules(None, 300, {"w": ("60%", None)}, (), people)):
            blocks, rules = as_blocks(graph, objective, max_links=2000), as_constraints(graph, oracle_rules)
            start = choices.greedy_choice(blocks, rules).members
            relaxation = pricing.relax(blocks, rules, start, 0, 30)
            prices = pricing.prices_of(blocks.objective, relaxation.levels)
            parts = [refinement.refine(blocks, rules, start, 0.01, 0), prices, relaxation.rule_prices]
            print(relaxation.bound, hashlib.md5(numpy.concatenate(parts)).hexdigest())"""


@pytest.mark.slow
def test_the_answer_is_the_same_without_the_processors_vector_instructions():
    if not (features := np.show_config("dicts")["SIMD Extensions"].get("found")):
        pytest.skip("NumPy uses no optional instructions on this processor")
    plain = {"NPY_DISABLE_CPU_FEATURES": " ".join(features), "OPENBLAS_CORETYPE": "Nehalem"}
    command = [sys.executable, "-c", SOLVING]
    tests = Path(__file__).parents[1]
    first, second = (
        subprocess.check_output(command, cwd=tests, env=clean_environment(**more))
        for more in ({}, plain)
    )
    assert first == second and first.count(b"\n") == 6
