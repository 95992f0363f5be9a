from pathlib import Path

from nodecover.store.schema import TABLES
from nodecover.store.shipped import shipped


def test_the_docs_describe_every_table_view_and_query():
    text = (Path(__file__).parents[2] / "docs" / "tables.md").read_text()
    assert [
        name
        for name in [*TABLES, *shipped("views"), *shipped("queries")]
        if f"`{name}`" not in text
    ] == []
