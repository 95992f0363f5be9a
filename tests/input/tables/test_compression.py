import gzip
import lzma
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers import links_of, write

from nodecover import InputError


def test_files_that_are_cut_short_or_oversized_are_refused_before_spark_reads_them(
    engine, tmp_path
):
    rows = "active,churned\n" + "".join(f"{n},{n * 7919 % 10007}\n" for n in range(60_000))
    endless = rows.encode() + b"7" * (20 << 20)
    pq.write_table(pa.table({"active": [1], "churned": [2]}), tmp_path / "whole.parquet")
    far = openpyxl.Workbook()
    far.active["A1"] = far.active["XFD1048576"] = 1
    far.save(tmp_path / "far.xlsx")
    for name, content, message in (
        ("a.csv.gz", gzip.compress(rows.encode())[:-900], "cut short"),
        ("a.csv.xz", lzma.compress(rows.encode(), preset=0)[:-900], "cut short"),
        ("a.csv", rows.encode() + bytes(99), "cut short"),
        ("a.parquet", (tmp_path / "whole.parquet").read_bytes()[:-9], "cut short"),
        ("a.xlsx", (tmp_path / "far.xlsx").read_bytes()[:-99], "cut short"),
        ("b.csv.gz", gzip.compress(endless, 1), "too long"),
        ("b.csv", endless, "too long"),
        ("b.xlsx", (tmp_path / "far.xlsx").read_bytes(), "too large"),
    ):
        with pytest.raises(InputError, match=message):
            links_of(engine, write(tmp_path / name, content))


def test_a_zip_archive_of_one_file_is_that_file(engine, tmp_path):
    path = tmp_path / "links.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("export")
        archive.writestr("__MACOSX/export/._links.csv", b"\0\5")
        archive.writestr("export/links.csv", "active,churned\n1,José\n")
    assert links_of(engine, path)[0] == {("1", "José", None)}
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("users.csv", "id,status\n1,active\n")
    with pytest.raises(InputError, match=r"2 files \(export/links.csv, users.csv\). Unzip"):
        links_of(engine, path)
