import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import CommitProperties, DeltaTable, write_deltalake

from nodecover.store.local_delta import files_if_newest, read_rows


def append(table, app, step):
    labelled = CommitProperties(custom_metadata={"userMetadata": f"{app} {step}"})
    write_deltalake(table, pa.table({"step": [step]}), mode="append", commit_properties=labelled)


def steps(table, app, step):
    files = files_if_newest(table, f"{app} {step}")
    return [pq.read_table(file)["step"][0].as_py() for file in files]


def test_a_step_has_its_own_files_only_while_it_is_the_newest_commit(tmp_path):
    table = tmp_path / "it's a table é"
    assert steps(table, "run", 0) == [] and read_rows(table, ["step"]) == []
    append(table, "run", 0)
    assert steps(table, "run", 0) == [0]
    append(table, "run", 1)
    assert [steps(table, "run", 0), steps(table, "run", 1), steps(table, "x", 1)] == [[], [1], []]
    DeltaTable(table).delete("step = 0")
    assert steps(table, "run", 1) == [] and read_rows(table, ["step"]) == [{"step": 1}]


def test_what_delta_rs_would_misread_is_left_to_spark(tmp_path):
    append(tmp_path / "a b", "run", 0)
    append(tmp_path / "other", "run", 1)
    (tmp_path / "other").rename(tmp_path / "a%20b")
    assert read_rows(tmp_path / "a%20b", ["step"]) is None
    assert files_if_newest(tmp_path / "a%20b", "run 1") == []
    vectors = {"delta.enableDeletionVectors": "true"}
    write_deltalake(tmp_path / "vectors", pa.table({"step": [0]}), configuration=vectors)
    assert read_rows(tmp_path / "vectors", ["step"]) is None
    next((tmp_path / "a b").glob("*.parquet")).write_bytes(b"damaged")
    assert read_rows(tmp_path / "a b", ["step"]) is None
