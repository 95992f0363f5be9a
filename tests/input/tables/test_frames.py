import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers import intake, on, tuples

import nodecover
from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.cells.ids import id_parser
from nodecover.input.cells.numbers import amount_parsers
from nodecover.input.cells.times import time_parser
from nodecover.input.tables.opening import open_table
from nodecover.session.duckdb_engine import DuckDBEngine

INSTANT = "TIMESTAMP '2026-03-16 01:30:00Z'"  # still the 15th in Los Angeles
SECOND = int(dt.datetime(2026, 3, 16, 1, 30, tzinfo=dt.UTC).timestamp())
# Each column's SQL, the role in which it is read, and the value that it must give.
TYPED_COLUMNS = {
    "zoned": (INSTANT, "time", SECOND),
    "unzoned": ("TIMESTAMP_NTZ '2026-03-16 01:30:00'", "time", SECOND),
    "day": ("DATE '2026-03-16'", "time", SECOND - 5400),
    "variant": (f"{INSTANT}::variant", "time", SECOND),
    "nested": (
        f"named_struct('at', map('t', {INSTANT}), 'json', parse_json('[1]'), 'void', NULL, "
        "'months', array(INTERVAL 1 MONTH), 'span', INTERVAL 1 DAY)",
        None,
        None,
    ),
    "decimal": ("0::decimal(38, 10)", "id", "0"),
    "binary": ("binary('ann')", "id", "ann"),
    "collated": ("'Ann' COLLATE utf8_lcase", "id", "Ann"),
    "void": ("NULL", "id", None),
    "span": ("INTERVAL 2 DAY", "amount", 172_800),
    "months": ("INTERVAL 1 MONTH", "amount", None),
}


def test_every_spark_type_gives_its_value_in_any_time_zone(spark):
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    frame = session.range(1).selectExpr(
        *(f"{sql} AS {name}" for name, (sql, _, _) in TYPED_COLUMNS.items())
    )
    columns = TYPED_COLUMNS | {"nested.at.t": (None, "time", SECOND)}
    options = Reading(time_column="nested.at.t", date_order="dmy")
    for engine in (on(session), DuckDBEngine(lambda: session)):
        table = open_table(engine, frame, options, ())
        parsers = {}
        for position, (_, role, _) in enumerate(columns.values()):
            if role == "time":
                parsers[f"value{position}"] = time_parser(table, position, options)
            elif role == "id":
                parsers[f"value{position}"] = id_parser(table, position)
            elif role == "amount":
                parsers[f"value{position}"] = amount_parsers(table, [position], options)[position]
        expected = tuple(value for _, role, value in columns.values() if role)
        assert tuples(table.read(parsers), *parsers) == [expected]


def test_spark_reads_the_times_of_parquet_files_itself_in_any_time_zone(spark, tmp_path):
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    # On 8 March the clocks of Los Angeles skip the hour from 2 to 3.
    seconds = [SECOND, int(dt.datetime(2026, 3, 8, 2, 30, tzinfo=dt.UTC).timestamp())]
    zoned = pa.array(seconds, pa.timestamp("s")).cast(pa.timestamp("us", "UTC"))
    times = pa.table({"zoned": zoned, "unzoned": zoned.cast(pa.timestamp("us"))})
    for is_int96 in (False, True):
        path = tmp_path / f"{is_int96}.parquet"
        pq.write_table(times, path, use_deprecated_int96_timestamps=is_int96, store_schema=False)
        table = open_table(on(session), path, Reading(), ())
        parsers = {name: time_parser(table, n, Reading()) for n, name in enumerate(table.names)}
        assert table.read_natively(parsers)
        assert sorted(tuples(table.read(parsers), *parsers)) == sorted(
            zip(seconds, seconds, strict=True)
        )


@pytest.mark.slow
def test_a_table_is_read_as_it_was_when_the_run_began(spark, store, tmp_path):
    path, row = str(tmp_path / "links"), "SELECT {} AS active, 2 AS churned"
    spark.sql(row.format(1)).write.format("delta").option("path", path).saveAsTable("default.live")
    sources = (path, "default.live", spark.read.format("delta").load(path))
    inputs = [intake(spark, store, source)[0] for source in sources]
    spark.sql(row.format(3)).write.format("delta").mode("append").save(path)
    assert [given.eligible.count() for given in inputs] == [1, 1, 1]
    for source, target in (("default.live", path), (path, "DEFAULT.live"), (sources[2], path)):
        with pytest.raises(InputError, match="replace the input"):
            nodecover.run(source, budget=1, out=target, store=store)
    spark.sql("DROP TABLE default.live")
