import pytest
from builders import links_frame, picks

import nodecover


def test_the_list_size_shapes_who_is_chosen(spark, store):
    """Without the cap the hub would take every friend; with it, sharing them out reaches more."""
    rows = [(0, c) for c in range(100, 200)] + [(1, c) for c in range(100, 105)] + [(2, 300)]
    result = nodecover.run(
        links_frame(spark, rows), budget=2, list_size=5, method="greedy", store=store
    )
    assert (picks(result), result.covered, result.upper_bound) == ({0, 1}, 10, 10)
    assert sorted(row.rank for row in result.lists.collect()) == sorted([1, 2, 3, 4, 5] * 2)


@pytest.mark.slow
@pytest.mark.parametrize(("page", "by_highs"), [(15, 865), (25, 889)])
def test_capped_lists_on_a_real_game_reach_99_percent_of_an_exact_solver(
    spark, shared, store, page, by_highs
):
    links = shared("bench/travian.csv.gz")
    result = nodecover.run(
        links, budget=60, objective="reach", list_size=page, generations=0, store=store
    )
    assert 0.99 * by_highs <= result.lists.select("churned").distinct().count() == result.fitness
    assert result.upper_bound >= by_highs
