import pytest
from readers import write

from nodecover.config import Reading
from nodecover.input.columns import HEADER, find_columns
from nodecover.input.tables.opening import open_table


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (":END_ID(Player),who:START_ID(Player),:TYPE,probability:float\n2,1,A,0.5", (1, 0, 3)),
        ("~id,~from,~to,~label,p:Double\n9,1,2,knows,0.5", (1, 2, 4)),
        ("creationDate|Person1Id|Person2Id\n2010-07-30T15:19:51.298+00:00|1|2", (1, 2, None)),
        ("Person.id|Person.id|creationDate\n1|2|2010-07-30", (0, 1, None)),
    ],
)
def test_the_headers_of_graph_databases_are_known(engine, tmp_path, text, columns):
    table = open_table(engine, write(tmp_path / "edges.csv", text), Reading(), HEADER)
    assert find_columns(table, Reading())[:3] == columns
