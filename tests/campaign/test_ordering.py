import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from nodecover.campaign.ordering import with_leads, with_ranks

few = st.integers(-2, 2)
links = st.dictionaries(
    st.tuples(few, few), st.tuples(st.sampled_from([0, 0.5, 1.0]), few), min_size=1
)


@given(links, st.sampled_from([None, 1, 2]))
def test_a_friend_goes_to_its_likeliest_inviters_and_a_list_starts_with_its_leads(links, most):
    rows = [
        {"gene": a, "churned": c, "probability": float(m), "tie_break": n, "degree": a % 2, "worth": c % 3 / 2}
        for (a, c), (m, n) in links.items()
    ]  # fmt: skip
    inviters, lists = {}, {}
    for row in sorted(
        rows, key=lambda r: (-r["probability"], r["degree"], r["tie_break"], r["gene"])
    ):
        inviters.setdefault(row["churned"], []).append(row)
    for friend, its in inviters.items():
        for place, row in enumerate(its[:most]):
            key = place > 0, -row["worth"] * row["probability"], friend
            lists.setdefault(row["gene"], []).append(key)
    found = with_ranks(with_leads(pa.Table.from_pylist(rows), most)).to_pylist()
    assert {(r["gene"], r["churned"]): (r["rank"], r["lead"]) for r in found} == {
        (gene, friend): (rank, not follows)
        for gene, its in lists.items()
        for rank, (follows, _, friend) in enumerate(sorted(its), 1)
    }
