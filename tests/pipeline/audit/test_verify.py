import pytest
import stores
from builders import execute, unpacked

import nodecover

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        (
            "fitness",
            "SET fitness = fitness + 1e-6 WHERE generation = 0 AND individual = 3",
            "individual 3",
        ),
        ("population", "SET gene = 59 - gene WHERE generation = 2", "generation 2"),
        ("genes", "SET neighbours = reverse(neighbours)", "fingerprint"),
        ("churned_users", "SET worth = 2 WHERE inviters = 1", "churned_users"),
        ("lists", "SET churned = 'x' WHERE rank = 2", "lists"),
    ],
)
def test_verify_finds_a_tampered_row(spark, copy_of, table, change, problem):
    store = copy_of(stores.paper)
    execute(spark, store, f"UPDATE {{}} {change}", table)
    assert problem in " ".join(nodecover.verify("r", store=store).problems)


def test_a_run_of_format_3_verifies_but_for_what_was_changed(spark, tmp_path):
    store = unpacked("store-3", tmp_path)
    execute(spark, store, "UPDATE {} SET gain = gain * 2 WHERE rank = 2", "chosen")
    execute(spark, store, "DELETE FROM {} WHERE name = 'degree' AND gene % 2 = 0", "choices")
    execute(spark, store, "UPDATE {} SET price = price / 2", "prices")
    execute(spark, store, "UPDATE {} SET churned = concat(churned, '0')", "holdout_links")
    listed = nodecover.show("week", store=store).lists.first().churned
    execute(spark, store, f"UPDATE {{}} SET id = '{listed}' WHERE id = '1003'", "left_out_users")
    problems = " ".join(nodecover.verify("week", store=store).problems)
    signs = (
        "left out is listed",
        "holdout_links",
        "other ranks or gains",
        "degree is worth",
        "a bound",
    )
    assert [sign for sign in signs if sign not in problems] == []
