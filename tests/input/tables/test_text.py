from readers import MANY, NOTE, links_of, pairs, people_of, write


def test_a_late_json_key_is_a_column(engine, tmp_path):
    early = "".join(f'{{"id":{n},"status":"active","note":"{NOTE}"}}\n' for n in MANY)
    path = write(tmp_path / "users.json", early + '{"id":"c","status":"churned","worth":9}\n')
    assert people_of(engine, path)["c"][1] == 9
    early = "".join(f'{{"active":{n},"churned":"{NOTE}"}}\n' for n in MANY)
    path = write(tmp_path / "links.json", early + '{"active":1,"churned":2,"p":0.5}\n')
    assert links_of(engine, path, skip_bad_rows=True)[0] == {("1", "2", 0.5)}


def test_a_link_that_equals_the_header_is_kept_and_each_files_header_is_not(engine, tmp_path):
    for at, text in enumerate(("0,1\n0,1\n0,2", "0,1\n0,3\n")):
        write(tmp_path / f"part-{at}.csv", text)
    links, report = links_of(engine, tmp_path, header=True)
    assert ({link[:2] for link in links}, report.rows) == (pairs("0>1 0>2 0>3"), 3)
