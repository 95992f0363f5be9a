from oracle import UNLIKELY
from scipy import stats

from nodecover.genetic import bitset
from nodecover.genetic.crossover import cross
from nodecover.genetic.selection import Mating
from nodecover.session.randomness import SeededHash


def test_a_child_takes_each_gene_from_its_second_parent_with_its_own_share(spark):
    genes = spark.range(20_000).selectExpr(
        "id AS gene", "false AS required", "array(0L, 2L) AS bits"
    )
    matings = [Mating(3, 65, i / 70) for i in range(68)] + [Mating(65), Mating(0)]
    sizes = bitset.sizes(cross(genes, matings, 70, SeededHash(2)), 70)
    assert [sizes[0], *sizes[68:]] == [0, 20_000, 0]
    assert (
        min(stats.binomtest(sizes[i], 20_000, i / 70).pvalue for i in range(1, 68)) > UNLIKELY / 10
    )
