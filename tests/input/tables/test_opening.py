import pytest
from readers import links_of, write

import nodecover
from nodecover import InputError

slow = pytest.mark.slow
LINKS = {("007", "José", 0.12), ("7", "NA", 0.5), ("7", "null", 1.0)}


@slow
def test_damage_that_only_spark_finds_is_named_without_a_stack(spark, tmp_path):
    rows = spark.range(50_000).selectExpr("id AS active", "hash(id) AS churned").coalesce(1)
    for form, options in (("parquet", {}), ("orc", {}), ("csv", {"compression": "deflate"})):
        rows.write.format(form).options(**options).save(str(tmp_path / form))
        content = (part := next((tmp_path / form).glob("part-*"))).read_bytes()
        spoiled = content[:4] + bytes(900) + content[904:] if form == "parquet" else content[:-900]
        with pytest.raises(InputError, match="cannot be read") as refusal:
            nodecover.inspect(write(tmp_path / "spoiled" / form / part.name, spoiled))
        assert "\n" not in str(refusal.value)


def test_folders_patterns_parquet_delta_and_tables_read_alike(spark, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    write(folder / "1.csv", "active,churned,probability\n007,José,0.12\n")
    write(folder / "2.csv", "churned;active;probability\nNA;7;0,5\nnull;7;1\n")
    write(folder / "_SUCCESS", "")
    frame = spark.createDataFrame(list(LINKS), "active string, churned string, probability double")
    frame.write.parquet(str(tmp_path / "parquet"))
    frame.write.format("delta").save(str(tmp_path / "delta"))
    other = spark.newSession()
    other.read.parquet(str(tmp_path / "parquet")).createTempView("links")
    for source in (folder, f"{folder}/*.csv", tmp_path / "parquet", tmp_path / "delta", "links"):
        assert links_of(other, source)[0] == LINKS
