import datetime as dt
import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from readers import acts_of

from nodecover.config import Reading
from nodecover.input.daily import DayCheck
from nodecover.input.reading import read_links
from nodecover.model.history import past as past_module
from nodecover.model.history import sampling
from nodecover.model.history.link_features import FEATURES
from nodecover.model.history.past import Past, date_of
from nodecover.session.duckdb_engine import DuckDBEngine

TODAY, D, W = 20_040, 3, 5


def random_events(seed=0):
    """With events of nobody else, of oneself and of a further log, and some after today."""
    random = np.random.default_rng(seed)
    who, whom = (random.geometric(0.08, 500).astype(str).astype(object) for _ in range(2))
    whom[::9] = None
    second = random.integers((TODAY - 40) * 86_400, (TODAY + 6) * 86_400, 500)
    second[::5] -= 50 * 86_400
    events = {"who": who, "whom": whom, "second": second, "log": (random.random(500) < 0.2) * 1}
    return pd.DataFrame(events)


def past_of(events, friendships=None, directed=False, ids=None):
    engine = DuckDBEngine(None)
    acts = acts_of(engine, events, TODAY, ids)
    graph = friendships and engine.rows(
        pa.table(pd.DataFrame(friendships, columns=["one", "other"]))
    )
    return Past(acts, graph, D, W, directed)


def dated(events, day):
    found = events.assign(ago=day - events.second // 86_400)
    return found.assign(whom=found.whom.where(found.whom != found.who))


def links_on(events, day, pairs=None, directed=False):
    seen = dated(events, day).query("ago >= 0")
    if pairs is None:
        pairs = seen.query("log == 0").dropna()[["who", "whom"]].to_numpy().tolist()
    active = set(seen.query("ago <= @D").who)
    both = {(a, c) for a, c in pairs} | {(c, a) for a, c in pairs if not directed}
    return sorted((a, c) for a, c in both if a in active and c not in active)


def features_by_hand(events, day, link, links):
    seen = dated(events, day).query("ago >= 0")

    def heat(rows, *apart):
        days = rows.drop_duplicates(["ago", *apart]).ago
        return sum(1 if n <= 1 else 0.5 if n <= 4 else 6 / 32 if n <= 12 else 1 / 32 for n in days)

    def contacts(rows):
        return len(rows.drop_duplicates(["ago", "who", "whom"]))

    between = seen[seen.who.isin(link) & seen.whom.isin(link)]
    main = between.query("log == 0")
    answers = main[main.who == link[1]]
    found = {
        "pair_sent": contacts(main) - contacts(answers),
        "pair_received": contacts(answers),
        "pair_days": main.ago.nunique(),
        "pair_idle": main.ago.min(),
        "pair_age": main.ago.max(),
        "pair_unheard": answers.ago.min(),
        "pair_heat": heat(main),
        "pair_elsewhere": between.query("log == 1 and ago <= 12").ago.nunique(),
        "friend_inviters": sum(churned == link[1] for _, churned in links),
    }
    for end, user in zip(("inviter", "friend"), link, strict=True):
        acts, heard = seen[seen.who == user], seen[seen.whom == user]
        of_user = {
            "idle": acts.ago.min(),
            "age": acts.ago.max(),
            "days": acts.ago.nunique(),
            "contacts": contacts(acts),
            "lately": contacts(acts.query("ago <= @D")),
            "heat": heat(acts),
            "outgoing": heat(acts, "whom"),
            "incoming": heat(heard, "who"),
            "elsewhere": acts.query("log == 1 and ago <= 4").ago.nunique(),
            "unheard": heard.ago.min(),
            "sought": contacts(heard.query("ago <= @D")),
        }
        found |= {f"{end}_{name}": value for name, value in of_user.items()}
    return [found[name] for name in FEATURES]


def sampled(past, links):
    frame = pd.DataFrame(links * 2, columns=["active", "churned"])
    given = read_links(past.acts.pairs.engine, frame, Reading())
    features = past.features(given, with_examples=True)
    today, sample = features.today(), features.examples()
    return today.arrow().to_pandas(), sample and sample.to_pandas()


def md5(text):
    return int(hashlib.md5(text.encode()).hexdigest()[:13], 16)


def test_todays_features_are_those_of_the_events_up_to_today():
    events = random_events()
    links = links_on(events, TODAY)
    found = sampled(past_of(events), links)[0].set_index(["active", "churned"]).sort_index()
    assert list(found.index) == links
    expected = [features_by_hand(events, TODAY, link, links) for link in links[::3]]
    np.testing.assert_allclose(
        found[[*FEATURES]][::3].to_numpy(float), np.array(expected, float), atol=1e-4
    )


@pytest.mark.parametrize("directed", [False, True])
def test_an_earlier_day_has_its_own_links_and_features_and_the_labels_of_its_window(directed):
    events = random_events(1)
    _, sample = sampled(past_of(events, directed=directed), links_on(events, TODAY))
    assert sorted(set(sample.as_of)) == [*range(TODAY - 8 * W, TODAY, W)]
    day = TODAY - 2 * W
    seen = dated(events, day)
    links = links_on(events, day, directed=directed)
    links = sorted((link for link in links if link[1] in {*seen.query("ago >= 0").who}),
                   key=lambda link: (md5(link[1]), link[0]))  # fmt: skip
    found, after = sample.query("as_of == @day"), seen.query("-@W <= ago < 0")
    assert list(found.friend) == [md5(churned) for _, churned in links]
    assert list(found.came_back) == [churned in {*after.who} for _, churned in links]
    met = {frozenset(pair) for pair in after.query("log == 0")[["who", "whom"]].to_numpy()}
    assert found.met.any() and found.met.sum() == sum(frozenset(link) in met for link in links)
    rows = found[["friend", *FEATURES, "met"]].to_numpy(float)
    for link in links[::5]:
        expected = [
            md5(link[1]),
            *features_by_hand(events, day, link, links),
            frozenset(link) in met,
        ]
        assert np.isclose(rows, expected, rtol=0, atol=1e-4, equal_nan=True).all(1).any()


@pytest.mark.parametrize(
    ("broken", "expected"),
    [
        ({8: "missing"}, [5, 14, 19]),  # one of the four days of a churn period is let pass
        ({7: "missing", 8: "thin"}, [14, 19, 24]),
        ({2: "thin"}, [8, 13, 18]),
        ({8: "restamped"}, [14, 19, 24]),
    ],
)
def test_no_earlier_day_has_a_broken_window_or_would_have_stopped_a_run(broken, expected):
    checks = {TODAY - ago: DayCheck(50, broken.get(ago)) for ago in range(100)}
    past = replace(past_of(random_events()), feed_checks=[checks])
    assert [TODAY - day for day in past.earlier_days(3)] == expected


def test_integer_ids_give_the_features_and_the_sample_of_their_texts():
    events = random_events()
    links = links_on(events, TODAY)
    by_integers = past_of(events, ids=pa.int64())
    features, sample = sampled(by_integers, links)
    expected_features, expected_sample = sampled(past_of(events), links)
    pd.testing.assert_frame_equal(sample, expected_sample)
    pd.testing.assert_frame_equal(
        *(
            rows.set_index(["active", "churned"]).sort_index()
            for rows in (features, expected_features)
        )
    )


def test_beside_a_friendship_graph_logins_alone_give_examples():
    events = random_events(2).assign(whom=pd.Series([None] * 500, dtype="string"), log=1)
    pairs = [(str(user), str(user + step)) for user in range(1, 30) for step in (1, 7)]
    _, sample = sampled(past_of(events, pairs), pairs[:1])
    day = TODAY - W
    seen = events.assign(ago=day - events.second // 86_400)
    before, after = set(seen.query("ago >= 0").who), set(seen.query("-@W <= ago < 0").who)
    links = [link for link in links_on(events.assign(whom=None), day, pairs) if link[1] in before]
    found = sample.query("as_of == @day")
    assert sorted(zip(found.friend, found.met, strict=True)) == sorted(
        (md5(churned), active in after) for active, churned in links
    )


def test_a_large_logs_sample_is_bounded_and_has_whole_friends(monkeypatch):
    events = random_events()
    links = links_on(events, TODAY)
    whole = sampled(past_of(events), links)[1]
    assert set(whole.weight) == {1}
    monkeypatch.setattr(sampling, "MOST_ROWS", 50)
    sample = sampled(past_of(events.sample(frac=1, random_state=0)), links)[1]
    for came_back, rows in sample.drop(columns="weight").groupby("came_back"):
        expected = whole[(whole.came_back == came_back) & (whole.friend <= rows.friend.max())]
        assert 10 < len(rows) <= 50 < sum(whole.came_back == came_back)
        np.testing.assert_array_equal(rows.fillna(-1), expected[rows.columns].fillna(-1))


def test_the_weights_of_a_sample_give_the_share_of_all_links_whose_friend_came_back(monkeypatch):
    random = np.random.default_rng(0)
    who, whom = random.integers(0, 8000, (2, 30_000)).astype(str)
    second = random.integers((TODAY - 200) * 86_400, TODAY * 86_400, len(who))
    past = past_of(pd.DataFrame({"who": who, "whom": whom, "second": second, "log": 0}))
    whole = sampled(past, [("1", "2")])[1]
    monkeypatch.setattr(sampling, "MOST_ROWS", 2000)
    sample = sampled(past, [("1", "2")])[1]
    assert sample.came_back.mean() > 3 * whole.came_back.mean()
    weighted = np.average(sample.came_back, weights=sample.weight)
    assert weighted == pytest.approx(whole.came_back.mean(), rel=0.2)


@pytest.mark.parametrize("receivers", ["strangers", "users"])
def test_a_bot_with_many_contacts_leaves_the_sample_as_large_as_it_was(monkeypatch, receivers):
    monkeypatch.setattr(sampling, "MOST_ROWS", 3000)
    monkeypatch.setattr(past_module, "MAX_CONTACT_DAYS", 8 * 1000)
    monkeypatch.setattr(past_module, "MAX_CONTACTS_PER_SENDER", 100)
    events = random_events()
    ids = [f"new{number}" for number in range(5000)]
    days = TODAY - np.arange(5000) % 50
    mail = pd.DataFrame({"who": "bot", "whom": ids, "second": days * 86_400, "log": 0})
    extra = [mail]
    if receivers == "users":  # one in fifty has acted, long ago
        extra.append(mail[::50].assign(who=ids[::50], whom=None, second=(TODAY - 70) * 86_400))
    with_bot = pd.concat([events, *extra], ignore_index=True)
    plain = sampled(past_of(events), links_on(events, TODAY))[1]
    today, sample = sampled(past_of(with_bot), links_on(with_bot, TODAY))
    assert list(today.is_mass_mail) == list(today.active == "bot")
    pd.testing.assert_frame_equal(sample, plain)


def test_a_mass_mailer_meets_only_the_friends_who_write_to_it():
    day = TODAY - W
    ids = [str(number) for number in range(30)]
    rows = [("news", user, when) for user in ids for when in (day, day + 2)]
    rows += [("ann", "0", day), ("ann", "0", day + 2), ("1", "news", day + 1)]
    events = pd.DataFrame(rows, columns=["who", "whom", "second"]).assign(log=0)
    past = past_of(events.assign(second=events.second * 86_400))
    links = {"as_of": [day] * 3, "active": ["news", "news", "ann"], "churned": ["0", "1", "0"]}
    followed = past.what_followed(past.acts.pairs.engine.rows(pa.table(links)), [day]).fetch()
    assert {(row.active, row.churned) for row in followed if row.met} == {
        ("news", "1"),
        ("ann", "0"),
    }


def test_no_window_reaches_past_the_end_of_the_log():
    past = past_of(random_events().query(f"second < {(TODAY - 1) * 86_400}"))
    assert date_of(past.earlier_days(1)[0]) == date_of(TODAY) - dt.timedelta(2 + W)
