"""The public cases and files, each with the answer that comes with it."""

import zipfile
from collections import Counter

import pytest
from readers import PUBLIC_GRAPHS, intake, links_of, on, pairs, pairs_of, users_of

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.reading import read_links
from nodecover.input.reporting import graph_statistics

DAYS = {"churn_days": 30, "as_of": "2026-04-15"}
CURRENT, FREE = pairs("1>101 1>102 2>101"), pairs("1>101 1>102 2>105")


@pytest.fixture
def case(engine, shared, store):
    def read(name, **options):
        files = {k: shared(f"cases/{v}") for k, v in options.items() if k in ("users", "exclude")}
        return intake(engine, store, shared(f"cases/{name}"), **options | files)

    return read


@pytest.mark.parametrize(
    ("name", "options", "links"),
    [
        *((f"friends-{kind}.csv", {"users": "people.csv"}, CURRENT)
          for kind in ("status", "deleted", "history", "changes")),
        ("friends.csv", {"users": "people-opted-out.csv"}, FREE),
        *(("friends.csv", {"users": f"people-{kind}.csv", **DAYS}, FREE)
          for kind in ("banned", "merged", "two-times")),
        ("undefined-ids.csv", {}, pairs("1>101 1>102")),
        ("events-types.csv", DAYS, pairs("1>101 1>102 2>103")),
        ("events.csv", DAYS | {"as_of": "2026-04-01"}, pairs("1>2 1>3 4>5")),
    ],
)  # fmt: skip
def test_a_case_gives_its_links(case, name, options, links):
    assert case(name, **options)[1] == links


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("events-two-times.csv", DAYS, "--time-column timestamp or --time-column created_at"),
        ("links.csv", {"exclude": "opt-out-emails.csv"}, "another kind"),
        ("links.csv", {"exclude": "consent.csv"}, "yes-or-no"),
        ("worth-links.csv", {"users": "worth-late-thousands.csv", **DAYS}, "--decimal"),
        ("links.csv", {"users": "users-never.csv", **DAYS}, "placeholder"),
        ("cut-short.csv.gz", {}, "cut short"),
        ("null-ids.csv", {}, "id is missing"),
        ("pajek.net", {}, "Pajek"),
        ("friends.gml", {}, "GML"),
    ],
)
def test_a_case_stops(case, name, options, message):
    with pytest.raises(InputError, match=message):
        case(name, **options)


@pytest.mark.parametrize(
    ("name", "options", "chosen"),
    [
        ("links.csv", {"exclude": "opt-out-two-ids.csv"}, {"2", "3"}),
        ("links.csv", {"exclude": "opt-out-floats.csv"}, {"2", "3"}),
        ("phone-links.csv", {"exclude": "phone-opt-out.csv"}, {"plain"}),
        ("partitioned-ids", {}, {"007", "012", "7"}),
        ("partitioned-csv", {}, {"1", "2", "3"}),
    ],
)
def test_a_case_has_these_active_users(case, name, options, chosen):
    assert {active for active, _ in case(name, **options)[1]} == chosen


@pytest.mark.parametrize(
    ("name", "day", "active"),
    [
        ("year-users.csv", "2026-04-15", 1),
        ("zone-users.csv", "2026-04-15", 5),
        ("users-microseconds.csv", "2026-04-01", 3),
        ("users-nanoseconds.parquet", "2026-04-01", 3),
    ],
)
def test_a_cases_times_say_who_is_active(engine, shared, name, day, active):
    assert (
        users_of(engine, shared(f"cases/{name}"), churn_days=30, as_of=day).counts["active"]
        == active
    )


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("late-line-break.csv.gz", 17_002),
        ("marked-ids.csv", 8),
        *(
            (name, 9)
            for name in ("friends.adjlist", "uuid-ids.parquet", "networkx.edgelist", "neo4j.csv")
        ),
        *((name, 9) for name in ("ldbc.csv", "array.json", "links.zip", "psql.txt")),
    ],
)
def test_a_case_has_its_rows(engine, shared, name, rows):
    report = links_of(engine, shared(f"cases/{name}"))[1]
    assert (report.rows, report.set_aside) == (rows, {})


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        *PUBLIC_GRAPHS,
        ("travian-messages.zip", {"rows": 451_589, "friendships": 28_701}),
        ("sx-mathoverflow-a2q.txt.gz", {"rows": 107_581, "users": 21_688}),
    ],
)  # fmt: skip
def test_a_public_file_has_its_counts(engine, shared, tmp_path, name, counts):
    source, is_log = shared(f"files/{name}"), name.startswith(("travian", "sx"))
    if name.endswith(".zip"):
        zipfile.ZipFile(source).extractall(source := tmp_path)
    options = {"churn_days": 9000, "as_of": "2017-01-01"} if is_log else {}
    assert (
        graph_statistics(read_links(on(engine), source, Reading(**options))).items()
        >= counts.items()
    )


WEEK = {"churn_days": 7, "as_of": "2026-01-01"}
NAKAMA = {"churned_column": "destination_id", "last_seen_column": "update_time", **DAYS}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("prefix-one-side.csv.gz", WEEK, "Hardly any receiver .* ever acts"),
        ("two-servers.csv.gz", WEEK, "has the column server"),
        ("mail-sent.csv.gz", WEEK, "mail_sent=MEANING"),
        ("blocked-attacks.csv.gz", WEEK, "has the column blocked"),
        ("target-type.csv", DAYS, "has the column target_type"),
        ("many-receivers.csv", DAYS, "several receivers"),
        ("direction.csv", DAYS, "has the column direction"),
        (
            "ga4.jsonl",
            {"churned_column": "event_params.friend_id", **DAYS},
            r"friend_id\.int_value",
        ),
    ],
)
def test_a_log_in_doubt_stops(case, name, options, message):
    with pytest.raises(InputError, match=message):
        case(f"logs/{name}", **options)


@pytest.mark.parametrize(
    ("name", "options", "friends"),
    [
        ("server-numbers.csv", DAYS, "101 102 103"),
        ("target-type.csv", {"where": "target_type=user", **DAYS}, "101 102"),
        ("direction.csv", {"where": "direction=out", **DAYS}, "101 102"),
        ("ga4.jsonl", {"churned_column": "event_params.friend_id.int_value", **DAYS}, "101 102"),
        ("friends-bots.csv", {"users": "logs/users-bots.csv", **DAYS}, "101 102"),
        ("nakama-edges.csv", {"users": "logs/nakama-users.csv", **NAKAMA}, "101 102"),
    ],
)
def test_the_first_user_of_a_log_has_the_most_friends(case, name, options, friends):
    links = case(f"logs/{name}", **options)[1]
    counts = Counter(active for active, _ in links)
    (best, most), (_, second) = counts.most_common(2)
    assert best.endswith("1") and most > second
    assert {friend[-3:] for active, friend in links if active == best} == set(friends.split())


@pytest.mark.parametrize(("name", "nobody"), [("to-all", "all"), ("bot-in-log", "welcome[bot]")])
def test_an_id_that_is_no_player_has_no_link(engine, shared, name, nobody):
    links = pairs_of(engine, shared(f"cases/logs/{name}.csv.gz"), **WEEK)
    assert links and not any(nobody in link for link in links)
