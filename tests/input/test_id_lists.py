import pytest
from readers import ids_of, write

from nodecover import InputError


def test_an_id_list_heeds_the_header_flag_that_its_error_asks_for(engine, tmp_path):
    path = write(tmp_path / "ids.csv", "name,reason\nalice,spam\n")
    for header, message in ((None, "--header"), (True, "one named id")):
        with pytest.raises(InputError, match=message):
            ids_of(engine, path, header=header)


def test_an_id_list_may_be_a_file_an_export_a_list_or_text(engine, tmp_path):
    sources = [
        write(tmp_path / "bare.txt", "007\r\n\r\n =x \r\nAnn Lee\r\n"),
        write(tmp_path / "chosen.csv", "active,rank\n007,1\n'=x,2\nAnn Lee,3\n"),
        write(tmp_path / "why.csv", "Customer ID,Reason\n007,\n=x,\nAnn Lee,asked\n"),
        ["007", "=x", "Ann Lee"],
        "007, =x,Ann Lee",
    ]
    for source in sources:
        assert ids_of(engine, source) == {
            "007",
            "=x",
            "Ann Lee",
        }
