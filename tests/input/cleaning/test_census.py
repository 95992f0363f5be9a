from readers import links_of, write


def test_rounded_ids_draw_a_warning_and_a_hash_sign_is_an_id(spark, tmp_path, caplog):
    links, _ = links_of(
        spark, write(tmp_path / "links.csv", "active,churned\n1.23E+17,2\n#1,3\n# note, here\n")
    )
    assert {link[0] for link in links} == {"1.23E+17", "#1"}
    assert "spreadsheet" in caplog.text
