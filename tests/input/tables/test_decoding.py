from readers import MANY, NOTE, links_of, write


def test_stray_bytes_in_a_column_that_is_not_used_stop_nothing(engine, tmp_path):
    early = "".join(f"{n},c,{NOTE}\n" for n in MANY)
    path = write(
        tmp_path / "links.csv", f"active,churned,note\n{early}".encode() + b"z,c,caf\xe9\n"
    )
    assert links_of(engine, path)[1].rows == 3001
