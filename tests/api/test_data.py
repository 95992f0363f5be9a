import zipfile

import pytest

import nodecover
from nodecover import InputError

pytestmark = pytest.mark.as_shipped


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("facebook_combined.txt.gz", {"users": 4039, "rows": 88_234}),
        (
            "soc-Slashdot0902.txt.gz",
            {"users": 82_168, "rows": 948_464, "self_loops": 78_303, "friendships": 504_230},
        ),
        ("HU_edges.csv", {"users": 47_538, "rows": 222_887}),
        ("out.petster-hamster-household", {"users": 921, "rows": 4032}),
        ("out.advogato", {"rows": 51_127, "self_loops": 3992}),
        ("soc-hamsterster.edges", {"users": 2426, "rows": 16_630}),
        ("soc-dolphins.mtx", {"users": 62, "rows": 159}),
        ("socfb-MIT.mtx", {"users": 6402, "rows": 251_230}),
    ],
)
def test_public_files_read_as_their_publishers_say(spark, shared, name, expected):
    assert nodecover.inspect(shared(f"files/{name}")).items() >= expected.items()


def test_a_folder_of_daily_logs_reads_once_its_columns_are_named(spark, shared, tmp_path):
    zipfile.ZipFile(shared("files/travian-messages.zip")).extractall(tmp_path)
    with pytest.raises(InputError, match="--active-column 2"):
        nodecover.inspect(tmp_path)
    found = nodecover.inspect(tmp_path, active_column=2, churned_column=3)
    assert (found["rows"], found["friendships"]) == (451_589, 28_701)
