"""Read a table of links, friendships or events into `Links`.

`read_links` is a row of steps, and each step says which jobs it runs. Clean input takes one pass,
which counts the rows and also checks what was assumed in reading them. A step is repeated only if
the counts show an assumption to be wrong.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from nodecover.config import Reading
from nodecover.config.reading import ALL_DAYS
from nodecover.errors import InputError
from nodecover.input import activity, shapes, suppressions
from nodecover.input.cells import times
from nodecover.input.cells.ids import Traits
from nodecover.input.cells.meanings import FEED_DELETE, InputKind
from nodecover.input.columns import HEADER
from nodecover.input.events import read_events
from nodecover.input.links import UNKNOWN, Links, both_ends, without_users
from nodecover.input.logs import Log
from nodecover.input.matching import Ids, Respelling, reconcile
from nodecover.input.missing_ids import missing_id_checks
from nodecover.input.pairs import (
    ENDS,
    KEYS,
    PairTable,
    drop_reason,
    has_events_since,
    has_whole_ids,
    pair_table,
)
from nodecover.input.questions import Question, ask, find_questions
from nodecover.input.row_filter import KINDS
from nodecover.input.skipping import EVERYTHING, Wanted
from nodecover.input.tables import adjacency
from nodecover.input.tables.opening import open_table
from nodecover.input.users import NOTHING, Needs, Users, UsersTable, open_users, read_users
from nodecover.session.rows import Engine, Rows

BROADCAST_USERS = 4_000_000  # with integer ids, which take under 200 MB


@dataclass(frozen=True)
class _Scan:
    """The parsed rows of all the inputs, before anything is known of the users."""

    source: PairTable
    options: Reading
    rows: Rows  # with `drop_reason`. Each stands for `n` rows: a log's are `Events.grouped`
    events: Rows | None  # every event, if the table is a log
    activity_logs: Sequence[Log]
    users_table: UsersTable | None

    @property
    def has_logs(self) -> bool:
        return self.events is not None or bool(self.activity_logs)

    @property
    def keys(self) -> Sequence[str]:
        """Return the columns of the ids as integers, if all the tables have those."""
        tables = [self.rows, *(log.rows for log in self.activity_logs)]
        return KEYS if all(KEYS[0] in rows.columns for rows in tables) else ()

    def acts(self, one_by_one: bool = False) -> Rows:
        """Return the acts of all the logs: their grouped rows, or else their single events."""
        tables = [(self.rows, self.events), *((log.rows, log.events) for log in self.activity_logs)]
        logs = {
            number: events if one_by_one else rows
            for number, (rows, events) in enumerate(tables)
            if events is not None
        }
        return activity.acts_in(logs, self.options, self.keys)

    def respelled(self, respell: Respelling) -> "_Scan":
        def anew(rows: Rows) -> Rows:
            """Leave the integers out, since they would keep the old spelling."""
            return respell(rows.select(*(name for name in rows.columns if name not in KEYS)), *ENDS)

        users = self.users_table
        return replace(
            self,
            rows=anew(self.rows),
            events=self.events and anew(self.events),
            activity_logs=[
                replace(log, rows=anew(log.rows), events=log.events and anew(log.events))
                for log in self.activity_logs
            ],
            users_table=users and replace(users, respell=users.respell.then(respell)),
        )


class _People(NamedTuple):
    """What the scan shows of the users."""

    users: Users | None
    senders: Rows | None = None  # as in `Acts`
    text_traits: Mapping[str, int] = {}  # as in `Links`


def read_links(
    engine: Engine, source: object, options: Reading, needs: Needs = NOTHING,
    users_table: UsersTable | None = None,
) -> Links:  # fmt: skip
    """Read the links, the users and the logs. Stop at broken rows, and ask about every doubt."""
    wanted = Wanted(_since(options))
    if not needs.all_rows:  # one more day shows whether the log goes on after the run's
        wanted = Wanted(wanted.since, times.end_of(options.today) + times.DAY, only_passing=True)
    pairs, users_table = _open(engine, source, options, needs, users_table, wanted)
    others = [activity.activity_table(engine, log, options, wanted) for log in options.activity]
    _refuse_events_without_kinds([pairs, *others], options)
    links = _read(pairs, others, users_table, options, needs, is_final=wanted == EVERYTHING)
    if links is not None:
        return links
    # A log seems empty. Its skipped rows are read first, and only then those before the look-back, so
    # that an error can say what the log does have.
    if needs.all_rows:
        options = options.model_copy(update={"look_back": ALL_DAYS})
    return read_links(engine, source, options, replace(needs, all_rows=True), users_table)


def links_on_another_day(links: Links, options: Reading, needs: Needs) -> Links:
    """Return what `read_links` gives under another --as-of, from the logs that `links` has read whole."""
    pairs, *others = (
        replace(source, since=_since(options) if source.columns.is_log else None)
        for source in (links.source, *(log.source for log in links.activity_logs))
    )
    users = None
    if links.users and links.users.source:
        users = replace(links.users.source, options=options, respell=Respelling())
    found = _read(pairs, others, users, options, needs, is_final=True)
    assert found is not None
    return found


def _since(options: Reading) -> int | None:
    return times.day_number(options.first_day) * times.DAY if options.first_day else None


def _read(
    pairs: PairTable, others: Sequence[PairTable], users_table: UsersTable | None, options: Reading,
    needs: Needs, is_final: bool,
) -> Links | None:  # fmt: skip
    """Return None if one of the logs has no event in the days that count, unless this `is_final`."""
    logs = [activity.read_activity_log(source, options) for source in others]
    if not (is_final or all(has_events_since(log.tallies, log.source.since) for log in logs)):
        return None
    scan = _scan(pairs, logs, users_table, options)
    people = _find_people(scan, needs)
    links = _link(scan, people)
    if pairs.columns.is_log and not (is_final or has_events_since(links.tallies, pairs.since)):
        return None
    if checks := missing_id_checks(links):
        scan = _scan(pairs.extended({}, checks), logs, users_table, options)
        people = _find_people(scan, needs)
        links = _link(scan, people)

    scan.source.refuse_broken_rows(links.tallies, options)
    ask(_questions(scan, links), options)

    respelling = _respell_unmatched_ids(scan, links)
    if respelling.changes:
        scan = scan.respelled(respelling)
        people = _find_people(scan, needs)
        links = _link(scan, people)
    shapes.refuse_other_receivers(links)

    all_tallies = [links.tallies, *(log.tallies for log in logs)]
    if any(row.suppressing for tallies in all_tallies for row in tallies.values()):
        links = _link_with_suppressions(scan, people, links)
    return links


def _open(
    engine: Engine, source: object, options: Reading, needs: Needs, users_table: UsersTable | None,
    wanted: Wanted,
) -> tuple[PairTable, UsersTable | None]:  # fmt: skip
    """Open the tables and find their columns, which for the most part takes only their first rows."""
    table = open_table(engine, source, options, HEADER)
    table = shapes.with_sibling_fields(table, options)
    if options.users is not None and users_table is None:
        users_table = open_users(engine, options)
    columns = shapes.columns_of_input(table, users_table, options)
    if columns.churned is not None and adjacency.holds_lists(table, columns.churned):
        table, probability = adjacency.explode(table, columns.churned, columns.probability)
        columns = columns._replace(probability=probability)
    inputs = InputKind.EVENTS if columns.is_log else InputKind.LINKS
    pairs = pair_table(table, columns, inputs, options, "where", wanted)
    return pairs.extended(needs.features(table, {*columns.taken}), []), users_table


def _refuse_events_without_kinds(sources: Sequence[PairTable], options: Reading) -> None:
    rules = (rule for source in sources for rule in source.row_filter.rules)
    if options.event and not any(rule.type in KINDS for rule in rules):
        table = sources[0].table
        raise InputError(
            f"--event needs a column with the kind of each event, and {table.name} has none. Name "
            f"that column `event_type`. {table.describe_columns()}"
        )


def _scan(
    source: PairTable, logs: Sequence[Log], users_table: UsersTable | None, options: Reading
) -> _Scan:
    """Parse the rows. A log is grouped in one job, and links stay lazy."""
    if source.columns.is_log:
        events, rows = read_events(source, options)
    else:
        events, rows = None, source.rows
        if logs and not source.parsing.is_native:  # friendships are used many times
            rows = rows.materialize()
        rows = rows.with_columns(drop_reason=drop_reason(None), n="1")
    if "probability" not in rows.columns:
        rows = rows.with_columns(probability="CAST(NULL AS DOUBLE)")
    scan = _Scan(source, options, rows, events, logs, users_table)
    if scan.has_logs and (users_table or logs):
        respelling = _respell_across_inputs(scan)
        if respelling.changes:
            scan = scan.respelled(respelling)
    return scan


def _find_people(scan: _Scan, needs: Needs) -> _People:
    """Find who is active: two jobs for the logs' last times, and one or two for the users."""
    if not scan.has_logs:
        return _People(read_users(scan.users_table, needs) if scan.users_table else None)
    senders = activity.senders_of(activity.as_pairs(scan.acts()))
    seen = activity.last_seen(scan.acts(), senders, _friendships(scan))
    if scan.users_table:
        users = read_users(scan.users_table, needs, seen)
    else:
        users = activity.users_of(seen, scan.source.table.name, scan.options)
    source = scan.source
    has_text = scan.events is not None and not has_whole_ids(source.table, source.columns)
    traits = activity.traits_of_ends(seen) if has_text and source.parsing.is_native else {}
    return _People(users, senders, traits)


def _friendships(scan: _Scan) -> Rows | None:
    """Return `(one, other)` where logs stand beside a table of friendships."""
    if scan.source.columns.is_log or not scan.activity_logs:
        return None
    one, other = scan.keys or ENDS
    return scan.rows.where("drop_reason IS NULL").select(f"{one} AS one", f"{other} AS other")


def _link(scan: _Scan, people: _People, ended: Rows | None = None) -> Links:
    """Turn the rows into links, and count them in one job. Several inputs take one more."""
    users = people.users
    if users is None:
        rows = scan.rows.with_columns(worth="CAST(NULL AS DOUBLE)", segment="CAST(NULL AS STRING)")
    else:
        rows = _orient(scan.rows, users, scan.options.directed)
    last_days = [users.last_day] if users else []
    acts = None
    if people.senders:
        events, pairs = scan.acts(one_by_one=True), scan.acts()
        if ended:
            events = suppressions.with_endings(events, ended, "filter_reason")
            pairs = suppressions.with_endings(pairs, ended, "filter_reason")
        acts = activity.Acts(
            today=times.day_number(scan.options.today),
            has_integers=bool(scan.keys),
            events=activity.as_events(events),
            pairs=activity.as_pairs(pairs),
            senders=people.senders,
        )
        if scan.activity_logs or scan.users_table:
            last_days.append(acts.last_day())
    return Links(
        source=scan.source,
        users=users,
        rows=rows,
        tallies=scan.source.tally(rows),
        acts=acts,
        friendships=_friendships(scan),
        activity_logs=scan.activity_logs,
        last_day=min(filter(None, last_days), default=None),
        text_traits=people.text_traits,
    )


def _link_with_suppressions(scan: _Scan, people: _People, links: Links) -> Links:
    """Link the rows again, without the ended pairs and the barred users. Finding them takes two jobs."""
    is_mutual = scan.options.has_friendships
    tables = [scan.rows, *(log.rows for log in scan.activity_logs)]
    ended = suppressions.ended_pairs(tables, times.end_of(scan.options.today), is_mutual)
    barred = suppressions.barred_users(tables)
    rows = scan.rows
    if FEED_DELETE in links.tallies and not scan.source.columns.is_log:
        rows = suppressions.with_feed_deletes(rows, is_mutual)
    rows = suppressions.with_endings(rows, ended, "drop_reason")
    users = people.users
    if users is None:
        reasons = barred.select("id", "barred AS reason")
        rows = without_users(rows, reasons, reasons)
    else:
        joined = users.rows.join(barred.select("id", "barred AS by_rows"), "id", "left")
        joined = joined.with_columns(barred="coalesce(barred, by_rows)")
        users = replace(users, rows=joined.select(*users.rows.columns))
    return _link(replace(scan, rows=rows), people._replace(users=users), ended)


def _questions(scan: _Scan, links: Links) -> list[Question]:
    """Return the questions on all the tables. Only a column in doubt costs a job."""
    source, table, totals = scan.source, links.table, links.tallies.values()
    questions = find_questions(table, source.row_filter, scan.rows, totals)
    questions += shapes.server_questions(links, scan.rows)
    flag = source.parsing.cells.get("unowned_flag")
    if flag and scan.options.has_friendships and any(row.unowned_flags for row in totals):
        for name in map(table.label, flag.uses):
            text = (
                f"{table.name} has the column {name}. Which of the two friends is it about? Call it "
                f"user_{name} for the first, or friend_{name} for the second."
            )
            questions.append(Question(name, text))
    if links.users:
        questions += links.users.questions
    return questions + [question for log in scan.activity_logs for question in log.questions]


def _respell_across_inputs(scan: _Scan) -> Respelling:
    """Return a mapping that unifies the spellings of ids, such as 7.0 and 7, across all the inputs.

    They say together who is active, so this comes before that. It takes a few jobs for each input.
    """
    name = scan.source.table.name
    ends = both_ends(scan.rows.where("problem IS NULL").select(*ENDS))
    ours = Ids(ends.where("id IS NOT NULL").distinct("id").materialize(), name)
    others = [
        (log.rows.where("active IS NOT NULL").select("active AS id"), log.table.name)
        for log in scan.activity_logs
    ]
    if scan.users_table:
        others.append((scan.users_table.rows({}), scan.users_table.table.name))
    combined = Respelling()
    for rows, other_name in others:
        theirs = Ids(rows.distinct().materialize(), other_name)
        respell = reconcile(ours, theirs, scan.options.skip_bad_rows)
        if respell.changes:
            combined = combined.then(respell)
            ours = Ids(respell(ours.rows, "id").distinct().materialize(), name)
        elif ours.count and not ours.rows.join(theirs.rows, "id", "semi").count():
            raise InputError(
                f"{other_name} has none of the users of {name}. Check that both have ids of one kind.",
                reason=f"{other_name} has none of the links' users",
            )
    return combined


def _respell_unmatched_ids(scan: _Scan, links: Links) -> Respelling:
    """Return a mapping for ids that miss the users table, or a log's other column, by their spelling.

    It takes jobs only if the counts show that there could be such ids.
    """
    is_lenient = scan.options.skip_bad_rows
    if links.users and not scan.has_logs and UNKNOWN in links.tallies:
        if not (links.traits() | links.users.traits).are_short_integers:
            ours = Ids(links.ends.distinct("id").materialize(), links.table.name)
            return reconcile(ours, links.known(), is_lenient)
    elif links.columns.is_log:
        # Tools rewrite one column at a time, and 7.0 or 1,003 would then seem never to have acted.
        is_lopsided = links.traits("active").has_text != links.traits("churned").has_text
        if is_lopsided or Traits.NOTATION in links.traits():
            rows = scan.rows.where("problem IS NULL AND filter_reason IS NULL")
            receivers = rows.where("churned IS NOT NULL").distinct("churned AS id").materialize()
            senders = rows.distinct("active AS id").materialize()
            return reconcile(
                Ids(receivers, "the column of whom"),
                Ids(senders, "the column of who"),
                is_lenient or not is_lopsided,
            )
    return Respelling()


def _orient(rows: Rows, users: Users, directed: bool) -> Rows:
    """Turn each friendship so that its active end comes first, or give it a reason to be dropped."""
    has_keys = KEYS[0] in rows.columns
    key, first, second = ("id_key", *KEYS) if "id_key" in users.rows.columns else ("id", *ENDS)
    reason = f"""coalesce(r.drop_reason, CASE
        WHEN r.{first} = r.{second} THEN 'self-loops'
        WHEN a.barred IS NOT NULL OR b.barred IS NOT NULL THEN coalesce(a.barred, b.barred)
        WHEN a.{key} IS NULL OR b.{key} IS NULL THEN '{UNKNOWN}'
        WHEN a.is_active AND b.is_active THEN 'both active'
        WHEN NOT a.is_active AND NOT b.is_active THEN 'both churned'
        WHEN NOT a.is_active AND {directed} THEN 'from churned to active' END)"""
    columns = [f"r.{name}" for name in rows.columns if name not in (*ENDS, *KEYS, "drop_reason")]
    for one, other in (ENDS, KEYS) if has_keys else (ENDS,):
        columns.append(f"IF(a.is_active, r.{one}, r.{other}) AS {one}")
        columns.append(f"IF(a.is_active, r.{other}, r.{one}) AS {other}")
    query = f"""
        SELECT {", ".join(columns)}, {reason} AS drop_reason,
            coalesce(b.worth, a.worth) AS worth,
            IF(a.is_active, b.segment, a.segment) AS segment
        FROM {{rows}} r
        LEFT JOIN {{users}} a ON a.{key} = r.{first}
        LEFT JOIN {{users}} b ON b.{key} = r.{second}"""
    is_small = key == "id_key" and sum(users.counts.values()) <= BROADCAST_USERS
    return rows.sql(query, users=users.rows.hinted("BROADCAST") if is_small else users.rows)
