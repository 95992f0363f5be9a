import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from nodecover.genetic.gene_table.grouping import group_links

keys = st.sampled_from([0, 1, 2, 7, -3, 2**32, 2**63 - 1, -(2**63)])
links = st.lists(st.tuples(keys, keys, st.sampled_from([0.0, 0.25, 1.0])), min_size=1)


def grouped(rows, names):
    table = pa.table(dict(zip(names, map(list, zip(*rows, strict=True)), strict=False)))
    return group_links(pa.Table.from_batches(table.to_batches(max_chunksize=3))).to_pylist()


@given(links)
def test_links_are_grouped_as_python_groups_them(rows):
    expected = {}
    for gene, churned, probability in sorted(rows):
        expected.setdefault(gene, {}).setdefault(churned, set()).add(probability)
    assert {row.pop("gene"): row for row in grouped(rows, ["gene", "churned", "probability"])} == {
        gene: {
            "degree": len(friends),
            "neighbours": list(friends),
            "probabilities": [min(values) for values in friends.values()],
            "conflicts": sum(len(values) - 1 for values in friends.values()),
        }
        for gene, friends in expected.items()
    }
    plain = grouped(rows, ["gene", "churned"])
    assert {(row["gene"], *row["neighbours"], row["conflicts"]) for row in plain} == {
        (gene, *friends, 0) for gene, friends in expected.items()
    }


def test_two_ids_with_one_key_stay_apart():
    genes = grouped([(5, 2, "b"), (5, 1, "a"), (5, 1, "b")], ["gene", "churned", "active"])
    assert [(row["gene"], row["active"], row["neighbours"]) for row in genes] == [
        (5, "b", [1, 2]),
        (5, "a", [1]),
    ]
