"""What the reader makes of a source, as Python values. `engine` is the fixture, or a Spark session."""

import pyarrow as pa

from nodecover.config import Reading, Settings
from nodecover.errors import reading_files
from nodecover.input.activity import Acts, senders_of
from nodecover.input.id_lists import read_ids
from nodecover.input.reading import read_links
from nodecover.input.reporting import input_report
from nodecover.input.users import open_users, read_users
from nodecover.pipeline.ingest.intake import read_graph, take_in
from nodecover.session.rows import Engine
from nodecover.session.snapshots import Snapshots
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import Store
from nodecover.store.reader import StoreReader

ROWS = [("007", "x", 0.25), ("7", "y", 0.5), ("a+b/c%d=e f", 'q"z', 1.0)]
COLUMNS = ["active", "churned", "probability"]
MANY = range(3000)
NOTE = "n" * 100  # so that MANY lines are more than the head of a file


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def on(engine):
    return engine if isinstance(engine, Engine) else SparkEngine(Snapshots(engine))


def tuples(rows, *columns):
    return [tuple(vars(row).values()) for row in rows.select(*columns or ["*"]).fetch()]


def links_of(engine, source, **options):
    with reading_files():
        links = read_links(on(engine), source, Reading.parse(options))
        report = input_report(links)
        return set(tuples(links.eligible, *COLUMNS)), report


def pairs_of(engine, source, **options):
    return {link[:2] for link in links_of(engine, source, **options)[0]}


def users_of(engine, source, **options):
    return read_users(open_users(on(engine), Reading(users=source, **options)))


def people_of(engine, source, **options):
    """`(is_active, worth, segment)` by id."""
    rows = users_of(engine, source, **options).rows
    return {row[0]: row[1:] for row in tuples(rows, "id", "is_active", "worth", "segment")}


def ids_of(engine, source, **options):
    return {row.id for row in read_ids(on(engine), source, Reading(**options)).ids.rows.fetch()}


def intake(engine, store, source, **options):
    """The input of a run, and the links that it keeps."""
    engine, settings = on(engine), Settings.parse({"budget": 1} | options).with_defaults()
    store_reader = Store(engine.spark, store) if engine.is_spark else StoreReader(store, None)
    given = take_in(store_reader, read_graph(engine, source, settings, None), settings, None)
    return given, set(tuples(given.eligible, "active", "churned"))


def acts_of(engine, events, today, ids=None):
    """The `Acts` of a pandas frame `(who, whom, second, log)`, worked out here and not by the reader."""
    ago = today - events.second // 86_400
    events, ago = events[ago >= 0], ago[ago >= 0]
    dated = events.assign(block=ago // 62, days=1 << (ago % 62).to_numpy())
    pairs = dated.groupby(["who", "whom", "log", "block"], dropna=False, as_index=False).agg(
        days=("days", lambda days: sum(set(days))), second=("second", "max")
    )

    def rows(frame):
        table = pa.table(frame.reset_index(drop=True))
        ends = {end: table[end].cast(ids or pa.string()) for end in ("who", "whom")}
        return engine.rows(pa.table({name: table[name] for name in frame} | ends))

    return Acts(today, ids is not None, rows(events), rows(pairs), senders_of(rows(pairs)))


def pairs(text):
    """`a>x a>y` as a set of links."""
    return {tuple(link.split(">")) for link in text.split()}


# Files of the public data, with the counts that their publishers give.
PUBLIC_GRAPHS = [
    ("facebook_combined.txt.gz", {"users": 4039, "rows": 88_234}),
    (
        "soc-Slashdot0902.txt.gz",
        {"users": 82_168, "rows": 948_464, "self_loops": 78_303, "friendships": 504_230},
    ),
    ("HU_edges.csv", {"users": 47_538, "rows": 222_887}),
    ("out.petster-hamster-household", {"users": 921, "rows": 4032}),
    ("out.advogato", {"rows": 51_127, "self_loops": 3992}),
    ("soc-hamsterster.edges", {"users": 2426, "rows": 16_630}),
    ("soc-dolphins.mtx", {"users": 62, "rows": 159}),
    ("socfb-MIT.mtx", {"users": 6402, "rows": 251_230}),
]
