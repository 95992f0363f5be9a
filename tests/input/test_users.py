import pytest
from readers import people_of, users_of, write

from nodecover import InputError


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,last_seen\n1,03/04/2026\n", {"churn_days": 9}, "--date-order"),
        ("id,last_seen\n1,2026-02-30\n", {"churn_days": 9}, "line 2"),
        (
            "id,last_seen\n1,9999-12-31\n2,1970-01-01\n3,0001-01-01\n4,2026-05-01\n5,2199-01-01\n",
            {"churn_days": 9, "as_of": "2026-04-15"},
            "2 rows(?s:.*)line 2: the last-seen time 9999-12-31 is a placeholder",
        ),
        ("id,status\n1,1\n", {}, "is_active or is_churned"),
        ("id,not_churned\n1,1\n", {"status_column": "not_churned"}, "is_active or is_churned"),
        ("id,status\n1,active\n1,churned\n", {}, "disagree about one user, such as 1"),
        ('id,status,worth\n1,churned,"1,234"\n', {}, "--decimal"),
        ("id,status,worth\n1,churned,-2\n", {}, "worth -2"),
    ],
)
def test_a_doubtful_users_table_is_refused(engine, tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        users_of(engine, write(tmp_path / "users.csv", content), **options)


def test_worth_and_flags_are_read_as_written(engine, tmp_path):
    path = write(
        tmp_path / "users.csv", "id;is_churned;worth\n1;yes;1.234,50 €\n2;TRUE;2.000\n3;0;\n"
    )
    found = people_of(engine, path)
    assert [found[user][:2] for user in "123"] == [(False, 1234.5), (False, 2000), (True, None)]
