"""Write a simulated log in another shape: log_shapes.py SHAPE LOG TARGET"""

import sys

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import write_deltalake

import nodecover
from nodecover.simulation.game import DAYS


def uuids(events, target):
    def as_uuid(end):
        parts = "'(.{8})(.{4})(.{4})(.{4})', '$1-$2-$3-$4-'"
        return f"regexp_replace(md5(string({end})), '^' || {parts}) AS {end}"

    events.selectExpr(as_uuid("who"), as_uuid("whom"), "time").write.parquet(target)


def by_day(events, target):
    """As a warehouse has it: a Delta table with a partition for each day, and a few bans on each."""
    kind = """CASE WHEN pmod(xxhash64(who, time), 100000) = 0 THEN 'user_banned'
        WHEN pmod(xxhash64(time), 3) = 0 THEN 'gift' ELSE 'chat' END"""
    rows = events.selectExpr("*", f"{kind} AS event_type", "date(time) AS day")
    rows.repartition("day").write.format("delta").partitionBy("day").save(target)


def long_history(events, target):
    """The same, after three earlier copies of its days."""
    copies = events.selectExpr("*", "explode(sequence(0, 3)) AS copy")
    by_day(
        copies.selectExpr("who", "whom", f"time - make_dt_interval({DAYS} * copy) AS time"), target
    )


def tenfold(log, target):
    """Ten copies with ids of their own, as of a game with ten times the servers, in a Delta table."""
    events = pq.read_table(log, coerce_int96_timestamp_unit="us")
    time = events["time"].cast(pa.timestamp("us", "UTC"))
    for copy in range(10):
        ends = {end: pc.add(events[end], copy * 10**8) for end in ("who", "whom")}
        write_deltalake(target, pa.table(ends | {"time": time}), mode="append")


if __name__ == "__main__":
    shape, log, path = sys.argv[1:]
    if shape == "tenfold":  # Spark would take several times as long
        tenfold(log, path)
    else:
        globals()[shape](nodecover.local_session().read.parquet(log), path)
    print("{}")
