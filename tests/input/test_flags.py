import pandas as pd
import pytest
from readers import ids_of, write

from nodecover import InputError


@pytest.mark.parametrize(
    "text",
    [
        "user_id,opted_out\n1,true\n2,false\n",
        "user_id,opted_out\n1,FALSE\n",
        "user_id,why,dnc\n1,asked,1\n2,,0\n",
        "user_id,keep\n1,x\n2,\n",
        "user_id,status\n1,Subscribed\n2,unsubscribed\n3,pending\n",
        "user_id,unsubscribed_at\n1,2026-01-01\n2,\n",
        "user_id,email_consent\n1,given\n2,withdrawn\n",
        "user_id,active,churned\n1,0,1\n2,1,0\n",
    ],
)
def test_a_list_with_a_column_that_says_who_counts_is_refused(engine, tmp_path, text):
    with pytest.raises(InputError, match="yes-or-no column"):
        ids_of(engine, write(tmp_path / "ids.csv", text))


def test_a_flag_is_found_by_its_type_too(engine):
    with pytest.raises(InputError, match="yes-or-no column, wanted"):
        ids_of(engine, pd.DataFrame({"id": [1, 2], "wanted": [True, None]}))


def test_other_columns_and_a_flag_that_is_always_set_change_nothing(engine, tmp_path):
    text = ",id,gain,opted_out,opted_out_at,country,tickets\n"
    text += "0,7,1,yes,2026-01-01,NO,0\n1,8,0,yes,2026-01-02,SE,2\n"
    assert ids_of(engine, write(tmp_path / "ids.csv", text)) == {"7", "8"}
