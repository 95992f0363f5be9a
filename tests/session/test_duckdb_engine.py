import pyarrow as pa
import pytest

from nodecover.session import duckdb_engine
from nodecover.session.duckdb_engine import DuckDBEngine, TooLargeError
from nodecover.session.rows import Rows


def numbers(count):
    rows = DuckDBEngine(None).rows(pa.table({"a": range(count)}))
    return rows.sql("SELECT DISTINCT x.a, y.a AS b FROM {rows} x, {rows} y")


@pytest.mark.parametrize("action", [lambda rows: rows.materialize(), Rows.arrow, Rows.count])
def test_a_query_that_outgrows_the_memory_is_sent_to_run(monkeypatch, action):
    monkeypatch.setenv("NODECOVER_MEMORY_GB", "0.5")
    assert numbers(300).materialize().count() == 90_000
    with pytest.raises(TooLargeError, match=r"0\.5 GB\. Use `nodecover run`") as refusal:
        action(numbers(5000))
    assert "threads" not in str(refusal.value)


def test_duckdb_gets_the_cores_that_nodecover_has(monkeypatch):
    monkeypatch.setattr(duckdb_engine, "available_cores", lambda: 3)
    assert numbers(1).total(threads="current_setting('threads')").threads == 3
