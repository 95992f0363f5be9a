from contextlib import nullcontext

import pandas as pd
import pytest
from readers import ids_of, intake, write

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


@pytest.mark.parametrize(
    ("user", "listed", "passes"),
    [
        ("1", ["one@example.com"], False),
        ("1", ["1", "one@example.com"], False),
        ("1", ["0f8fad5b-d9cb-469f-a165-70867728950e"], False),
        ("1", ["ann", "bob"], False),
        ("u1", ["1", "3"], False),
        ("u1", ["cus_1", "cus_3"], False),
        ("ann", "opt_outz", False),
        ("1", ["998", "999"], True),
        ("1", ["optouts", "998"], True),
        ("u1", ["u998"], True),
        ("ann", ["bob", "cy_7"], True),
        ("ann", "opt_outz,", True),
    ],
)
def test_opt_outs_may_lack_links_but_not_be_of_another_kind(engine, store, user, listed, passes):
    links = pd.DataFrame({"active": [user, user * 2], "churned": [user * 3, user * 4]})
    with (
        nullcontext() if passes else pytest.raises(InputError, match=r"another kind|no such table")
    ):
        assert len(intake(engine, store, links, exclude=listed)[1]) == 2


def test_a_mistyped_table_is_no_id(spark, store):
    with pytest.raises(InputError, match=r"crm\.opt_outz: there is no such table"):
        intake(
            spark,
            store,
            pd.DataFrame({"active": ["ann"], "churned": ["bob"]}),
            exclude="crm.opt_outz",
        )
