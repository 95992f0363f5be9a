import csv
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers import MANY, NOTE, links_of, pairs, tuples, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.cells.numbers import text_parser
from nodecover.input.columns import HEADER
from nodecover.input.tables import lines, text
from nodecover.input.tables.opening import open_table
from nodecover.session.duckdb_engine import DuckDBEngine


def test_a_late_line_break_in_a_cell_is_no_new_row(engine, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    text = f'active,churned,note\n{early}z,c,"met in\nzurich, ch"\n"open,c,x\ny,"d",5" disk\n'
    links, report = links_of(engine, write(tmp_path / "links.csv", text), skip_bad_rows=True)
    assert {link[:2] for link in links if not link[0].isdecimal()} == pairs("z>c y>d")
    assert (report.rows, report.set_aside) == (3003, {"broken rows": 1})


CELLS = st.text('ab ,;"\né', max_size=5).map("x{}y".format)


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=30),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(3, 200),
)
def test_a_file_gives_the_cells_that_were_written_wherever_it_is_cut(
    rows, mark, quoting, end, size
):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        with (path := Path(folder) / "links.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, delimiter=mark, quoting=quoting, lineterminator=end)
            writer.writerows([("active", "churned"), *rows])
        patch.setattr(text, "SPLIT_BYTES", 20 + size)
        table = open_table(DuckDBEngine(None), path, Reading(delimiter=mark), HEADER)
        assert tuples(table.read({f"c{at}": text_parser(table, at) for at in (0, 1)})) == [
            (*row, None) for row in rows
        ]


def test_a_broken_row_is_named_by_its_line_past_blocks_and_line_breaks(
    engine, tmp_path, monkeypatch
):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 64)
    rows = '1,2,"a\nb"\n\n# note\n' * 50
    with pytest.raises(InputError, match=r"1 row that .*\n.* line 202: an id is missing"):
        links_of(engine, write(tmp_path / "links.csv", f"active,churned,note\n{rows}3,,c\n"))
