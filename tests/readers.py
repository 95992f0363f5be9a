"""What the readers make of a source, as Python values."""

from nodecover.config import Reading, Settings
from nodecover.input.cleaning.census import audit
from nodecover.input.cleaning.ids import read_ids
from nodecover.input.cleaning.links import read_links
from nodecover.input.cleaning.users import NOTHING, open_users, read_users
from nodecover.pipeline.ingest.intake import read_input
from nodecover.session.snapshots import Snapshots
from nodecover.store import Store

ROWS = [("007", "x", 0.25), ("7", "y", 0.5), ("a+b/c%d=e f", 'q"z', 1.0)]
COLUMNS = ["active", "churned", "probability"]
MANY = range(3000)
NOTE = "n" * 100  # so that MANY lines are more than the head of a file


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def links_of(spark, source, **options):
    links = read_links(spark, source, Reading(**options))
    report = audit(links)
    return set(map(tuple, links.kept.select("active", "churned", "probability").collect())), report


def pairs_of(spark, source, **options):
    return {link[:2] for link in links_of(spark, source, **options)[0]}


def users_of(spark, source, **options):
    reading = Reading(users=source, **options)
    return read_users(open_users(reading, NOTHING, Snapshots(spark)), reading)


def ids_of(spark, source, **options):
    return {row.id for row in read_ids(spark, source, Reading(**options)).ids.rows.collect()}


def intake(spark, store, source, **options):
    """The input of a run, and the links that it keeps."""
    given = read_input(Store(spark, store), source, Settings.parse({"budget": 1} | options))
    return given, set(map(tuple, given.kept.select("active", "churned").collect()))


def pairs(text):
    """`a>x a>y` as a set of links."""
    return {tuple(link.split(">")) for link in text.split()}
