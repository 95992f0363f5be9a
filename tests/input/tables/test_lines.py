from readers import MANY, NOTE, links_of, pairs, write


def test_a_late_line_break_in_a_cell_is_no_new_row(engine, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    text = f'active,churned,note\n{early}z,c,"met in\nzurich, ch"\n"open,c,x\ny,"d",5" disk\n'
    links, report = links_of(engine, write(tmp_path / "links.csv", text), skip_bad_rows=True)
    assert {link[:2] for link in links if not link[0].isdecimal()} == pairs("z>c y>d")
    assert (report.rows, report.set_aside) == (3003, {"broken rows": 1})
