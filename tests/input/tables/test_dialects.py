import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers import links_of, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.errors import reading_files
from nodecover.input.columns import HEADER
from nodecover.input.tables.dialects import json_array_lines
from nodecover.input.tables.layout import Hints, sniff

ROWS = [["1", "a|b", "0.25"], ["2", "José", "0.5"]]
RECORDS = [dict(zip(("active", "churned", "p"), row, strict=True)) for row in ROWS]
PSQL = " active | churned |  p\n--------+---------+------\n 1 | a|b | 0.25\n 2 | José | 0.5\n"
TEXTS = {
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=1),
    "array of rows": json.dumps([list(RECORDS[0]), *ROWS]),
    "networkx": "# made by\n1 a|b {'p': 0.25}\n2 José {'p': np.float64(0.5)}\n",
    "networkx with commas": "1,a|b,{'p': 0.25}\n2,José,{'p': 0.5}\n",
    "psql": PSQL + "(2 rows)\n\n",
    "psql unaligned": "active,churned,p\n1,a|b,0.25\n2,José,0.5\n(2 Zeilen)\n",
    "mysql": "+---+---+---+\n| active | churned | p |\n+---+---+---+\n| 1 | a|b | 0.25 |\n"
    "| 2 | José | 0.5 |\n+---+---+---+\n2 rows in set (0.00 sec)\n",
    "duckdb": "┌───┬───┬───┐\n│ active │ churned │ p │\n│ int32 │ varchar │ decimal(3,2) │\n"
    "├───┼───┼───┤\n│ 1 │ a|b │ 0.25 │\n│ 2 │ José │ 0.5 │\n└───┴───┴───┘\n",
    "polars": "shape: (2, 3)\n┌───┬───┬───┐\n│ active ┆ churned ┆ p │\n│ --- ┆ --- ┆ --- │\n"
    "│ i64 ┆ str ┆ f64 │\n╞═══╪═══╪═══╡\n│ 1 ┆ a|b ┆ 0.25 │\n│ 2 ┆ José ┆ 0.5 │\n└───┴───┴───┘\n",
    "markdown": "| active | churned | p |\n|---:|:---|---|\n| 1 | a|b | 0.25 |\n| 2 | José | 0.5 |",
    "sqlcmd": "active churned p\n------ ------- ----\n     1 a|b     0.25\n2 José 0.5\n\n"
    "(2 rows affected)\n",
    "sqlcmd with commas": "active,churned,p\n------,-------,-\n1,a|b,0.25\n2,José,0.5\n",
    "underlined title": "Links\n=====\nactive,churned,p\n1,a|b,0.25\n2,José,0.5\n",
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_dialect_has_the_rows_of_the_plain_file(name):
    layout = sniff(TEXTS[name].encode(), "file", Hints(Reading(), HEADER, 2))
    assert (layout.names, layout.sample) == (("active", "churned", "p"), ROWS)


def test_a_folder_may_hold_several_dialects(engine, tmp_path):
    for name in ("indented array", "networkx", "psql", "psql unaligned"):
        write(tmp_path / name, TEXTS[name])
    links, report = links_of(engine, tmp_path)
    assert (links, report.rows) == ({("1", "a|b", 0.25), ("2", "José", 0.5)}, 8)


def test_an_edges_attributes_may_be_none_or_any_python():
    text = "1 2 {}\n3 4 {'at': datetime.date(2026, 1, 2), 'in': {'p': 1}, 'active': True}\n"
    layout = sniff(text.encode(), "file", Hints(Reading(), HEADER, 2))
    assert layout.names == ("active", "churned", "at", "in")
    assert [row[:2] for row in layout.sample] == [["1", "2"], ["3", "4"]]


@given(
    st.lists(st.dictionaries(st.text(max_size=3), st.text('[]{},"\\\n a') | st.none()), max_size=5),
    st.sampled_from([None, 0, 2]),
)
def test_an_array_gives_its_objects_or_says_that_it_is_cut(records, indent):
    text = json.dumps(records, indent=indent)
    assert [json.loads(line) for _, line in json_array_lines(io.StringIO(text), "file")] == records
    with pytest.raises(InputError, match="cut short"):
        list(json_array_lines(io.StringIO(text[:-1]), "file"))


def test_an_array_may_be_one_line_of_any_length(engine, tmp_path):
    text = json.dumps([{"active": n, "churned": 1, "note": "n" * 900} for n in range(20_000)])
    assert links_of(engine, write(tmp_path / "whole.json", text))[1].rows == 20_000
    with pytest.raises(InputError, match="cut short"), reading_files():
        links_of(engine, write(tmp_path / "cut.json", text[:-9]), skip_bad_rows=True)


@pytest.mark.parametrize("adjacency", [None, True])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('% note\n*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', r"Pajek.*read_pajek\('file'\)"),
        ("graph [\n node [\n id 1\n ]\n]", r"GML.*read_gml\('file', 'id'\)"),
        ('Creator "x"\ngraph\n[\n node\n [\n id 0\n label "a"\n ]\n]', r"read_gml\('file'\)"),
        ('<?xml version="1.0"?>\n<graphml xmlns="x">\n<graph/>', "GraphML.*read_graphml"),
        ('<?xml version="1.0"?>\n<gexf>', "GEXF"),
        ("strict digraph G {\n1 -> 2\n}", "Graphviz"),
        ("c a graph\np edge 2 1\ne 1 2\n", "DIMACS"),
        ('{"directed": false, "nodes": [{"id": 1}], "links": []}', "a graph in JSON"),
        ('{\n "data": [\n  {"active": 1, "churned": 2}\n ]\n}', "jq -c"),
        ('{"count": 1, "rows": [[1, 2]]}', "jq -c"),
        ('{"active":{"0":1,"1":1},"churned":{"0":2,"1":3}}', "orient='records'"),
        ('{"0":{"active":1,"churned":2}}', "orient='records'"),
        ("<!DOCTYPE html>\n<html>Sign in</html>", "web page"),
        ("--\n-- A dump\n--\n\nSET statement_timeout = 0;\n", "SQL dump"),
        ("-[ RECORD 1 ]\nactive | 1\nchurned | 2\n", "a line for each cell"),
        ("Ann Lee Bob {}\n", "another delimiter"),
    ],
)
def test_what_is_no_table_is_named_whatever_the_flags(text, message, adjacency):
    with pytest.raises(InputError, match=message):
        sniff(
            text.encode(),
            "file",
            Hints(Reading(skip_bad_rows=True, adjacency=adjacency), HEADER, 2),
        )


@pytest.mark.parametrize("end", ["only showing top 2 rows\n", " 3 | 0f8fad5b-d9cb-469... | 1\n"])
def test_a_printed_table_that_leaves_something_out_is_refused(end):
    dialect = sniff(PSQL.encode(), "file", Hints(Reading(), HEADER, 2)).dialect
    with pytest.raises(InputError, match="line 5"):
        list(dialect(io.StringIO(PSQL + end), "file"))
