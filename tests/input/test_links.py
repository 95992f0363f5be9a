import pandas as pd
from readers import links_of, write


def test_friendships_are_turned_and_every_other_row_is_accounted_for(engine, tmp_path):
    users = write(
        tmp_path / "users.csv",
        "User ID,Status\n1,Active\n2, CHURNED\n3,churned\n4,active\n1,active\n",
    )
    friends = pd.DataFrame([(1, 2), (3, 1), (1, 1), (1, 4), (2, 3), (1, 9)], columns=["a", "b"])
    links, report = links_of(engine, friends, users=users)
    assert links == {("1", "2", None), ("1", "3", None)}
    assert report.set_aside == {
        "self-loops": 1,
        "unknown users": 1,
        "both active": 1,
        "both churned": 1,
    }
    assert report.users["duplicates"] == 1
    directed = links_of(
        engine, friends.set_axis(["source", "target"], axis=1), users=users, directed=True
    )
    assert directed[0] == {("1", "2", None)}
