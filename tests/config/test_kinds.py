from nodecover.config import Settings


def test_numbers_are_taken_as_people_write_them():
    given = Settings.parse(
        {
            "budget": "2.5%",
            "time_limit": "1h30m",
            "task_links": "20M",
            "holdout": "10%",
            "users": "",
        }
    )
    assert (given.users_to_choose(1000), given.time_limit, given.task_links) == (
        25,
        5400,
        20_000_000,
    )
    assert (given.holdout, given.users, given.users_to_choose(3)) == (0.1, None, 1)
