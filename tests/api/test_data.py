import zipfile

import pytest
from readers import PUBLIC_GRAPHS

import nodecover
from nodecover import InputError

pytestmark = pytest.mark.as_shipped


@pytest.mark.parametrize(("name", "expected"), PUBLIC_GRAPHS)
def test_public_files_read_as_their_publishers_say(spark, shared, name, expected):
    assert nodecover.inspect(shared(f"files/{name}")).items() >= expected.items()


def test_a_folder_of_daily_logs_reads_once_its_columns_are_named(spark, shared, tmp_path):
    zipfile.ZipFile(shared("files/travian-messages.zip")).extractall(tmp_path)
    with pytest.raises(InputError, match="--active-column 2"):
        nodecover.inspect(tmp_path)
    report = nodecover.inspect(tmp_path, active_column=2, churned_column=3)
    assert (report["rows"], report["friendships"]) == (451_589, 28_701)
