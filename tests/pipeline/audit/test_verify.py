import pytest
from builders import execute, unpacked

import nodecover


@pytest.fixture
def store(released_store):
    return released_store


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        (
            "fitness",
            "SET fitness = fitness + 1e-6 WHERE generation = 0 AND individual = 3",
            "individual 3",
        ),
        ("population", "SET gene = 39 - gene WHERE generation = 2", "generation 2"),
        ("genes", "SET neighbours = reverse(neighbours)", "fingerprint"),
        ("churned_users", "SET worth = 2 WHERE inviters = 1", "churned_users"),
        ("lists", "SET churned = 'x' WHERE rank = 2", "lists"),
    ],
)
def test_verify_finds_a_tampered_row(spark, store, table, change, problem):
    execute(spark, store, f"UPDATE {{}} {change}", table)
    assert problem in " ".join(nodecover.verify("paper", store=store).problems)


def test_verify_finds_a_changed_holdout_of_format_1(spark, store):
    execute(spark, store, "DELETE FROM {} WHERE active < '2'", "holdout_links")
    assert "holdout_links" in nodecover.verify("memetic", store=store).problems[0]


@pytest.mark.slow
def test_a_run_of_format_2_verifies_but_for_what_was_changed(spark, tmp_path):
    store = unpacked("store-2", tmp_path)
    execute(spark, store, "UPDATE {} SET gain = gain * 2 WHERE rank = 2", "chosen")
    execute(spark, store, "DELETE FROM {} WHERE name = 'degree' AND gene % 2 = 0", "choices")
    execute(spark, store, "DELETE FROM {} WHERE rule IS NOT NULL", "prices")
    execute(spark, store, "UPDATE {} SET churned = concat(churned, '0')", "holdout_links")
    gains, holdout, baseline, bound = nodecover.verify("ruled", store=store).problems
    assert "holdout_links" in holdout
    assert "other ranks or gains" in gains and "degree is worth" in baseline and "a bound" in bound
