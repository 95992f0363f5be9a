import shutil
import uuid

import duckdb
import pandas as pd
import pytest
from readers import COLUMNS, ROWS, links_of, pairs_of, write

from nodecover import InputError
from nodecover.input.tables import text

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("parquet", {}),
        ("csv", {}),
        pytest.param("csv", {"header": True, "compression": "deflate"}, marks=slow),
        pytest.param("csv", {"sep": "\x01", "quote": "", "compression": "snappy"}, marks=slow),
        pytest.param("csv", {"header": True, "compression": "lz4"}, marks=slow),
        pytest.param("json", {"compression": "gzip"}, marks=slow),
        pytest.param("orc", {}, marks=slow),
    ],
)
def test_the_values_in_folder_names_are_a_column_of_text(spark, engine, tmp_path, form, options):
    rows = ROWS
    writer = spark.createDataFrame(pd.DataFrame(rows, columns=COLUMNS)).write.partitionBy("active")
    writer.format(form).options(**options).save(str(tmp_path / "out"))
    header = {"header": False} if form == "csv" and "header" not in options else {}
    for each in (spark, engine):
        assert links_of(each, tmp_path / "out", **header)[0] == set(rows)


@slow
def test_files_that_only_spark_can_reach_are_read_alike(spark, tmp_path, monkeypatch):
    write(tmp_path / "text/active=007/a.csv", "churned,p\nx,0.25\n")
    write(tmp_path / "text/active=7/b.csv", "p,churned\n0.5,y\n")
    (tmp_path / "typed").mkdir()
    ids = [uuid.UUID(int=1), uuid.UUID(int=2)]
    link = f"SELECT '{ids[0]}'::UUID AS active, '{ids[1]}'::UUID AS churned"
    duckdb.sql(f"COPY ({link}) TO '{tmp_path}/typed/part' (FORMAT parquet)")
    other = spark.newSession()
    other.conf.set("fs.viewfs.mounttable.mounted.link./data", tmp_path.as_uri())
    assert links_of(other, "viewfs://mounted/data/text")[0] == set(ROWS[:2])
    assert pairs_of(other, "viewfs://mounted/data/typed") == {tuple(map(str, ids))}
    rows = "".join(f'{n},"c,{n}"\n' for n in range(40))
    write(tmp_path / "large.csv", f"# a title\nactive,churned\n{rows}7,\n")
    monkeypatch.setattr(text, "MAX_SENT_BYTES", 0)
    other.conf.set("spark.sql.files.maxPartitionBytes", "150")
    assert len(pairs_of(other, "viewfs://mounted/data/large.csv", skip_bad_rows=True)) == 40
    with pytest.raises(InputError, match=r"large\.csv line 43: an id is missing"):
        links_of(other, "viewfs://mounted/data/large.csv")


def test_a_folder_that_a_job_is_still_writing_is_refused(engine, tmp_path):
    write(tmp_path / "out/day=1/part-0.csv", "active,churned\n1,2\n")
    write(tmp_path / "out/_temporary/0/task_1/day=2/part-1.csv", "active,churned\n3,4\n")
    for source in ("out", "out/*", "out/*/*.csv", "out/**/*.csv", ""):
        with pytest.raises(InputError, match="_temporary folder"):
            links_of(engine, tmp_path / source)
    shutil.rmtree(tmp_path / "out/_temporary")
    write(tmp_path / "out/_staging/part-1.csv", "active,churned\n3,4\n")
    assert (
        pairs_of(engine, tmp_path / "out") == pairs_of(engine, tmp_path / "out/*") == {("1", "2")}
    )
