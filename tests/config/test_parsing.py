import pytest

from nodecover import InputError
from nodecover.config import Settings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": None}, "--budget is required"),
        *(({"budget": bad}, "--budget") for bad in (0, -1, 1.5, "0%", "101%", "many", True)),
        ({"populaton": 3}, "Did you mean population"),
        ({"population": 1}, "--population 1"),
        ({"mutation": "nan"}, "--mutation"),
        ({"holdout": "100%"}, "--holdout"),
        ({"holdout": "10"}, "write 10%"),
        ({"run_id": "job-{{job.run_id}"}, "not filled in"),
        ({"status_column": "s"}, "needs a users table"),
        ({"directed": True}, "or an activity log"),
        *(({name: "2.000"}, "could be 2000 or 2") for name in ("budget", "spend", "generations")),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Settings.parse({"budget": 1} | options)
