"""Read a table of links, friendships or events into `Links`.

`read_links` is a row of steps, and each step says which jobs it runs. Clean input takes one pass,
which counts the rows and also checks what was assumed in reading them. A step is repeated only if
the counts show an assumption to be wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from nodecover.config import Reading
from nodecover.config.reading import ALL_DAYS
from nodecover.errors import InputError
from nodecover.input import activity, matches, shapes, suppressions
from nodecover.input.cells import times
from nodecover.input.cells.ids import Traits
from nodecover.input.cells.meanings import FEED_DELETE, InputKind
from nodecover.input.columns import HEADER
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
    pair_table,
    plain_ends,
)
from nodecover.input.questions import Question, ask, find_questions
from nodecover.input.row_filter import KINDS
from nodecover.input.tables import adjacency
from nodecover.input.tables.opening import open_table
from nodecover.input.users import NOTHING, Needs, Users, UsersTable, open_users, read_users
from nodecover.session.rows import Engine, Rows

NO_RECEIVER = "no second user"
_OF_ONE_EVENT = ("second", "event_id", "row_id", "version")


@dataclass(frozen=True)
class _Scan:
    """The parsed rows of all the inputs, before anything is known of the users."""

    source: PairTable
    options: Reading
    # With `drop_reason`. A log's events that differ only in their time are one row here, which has
    # the last of their times and stands for `n`.
    rows: Rows
    events: Rows | None  # every event, if the table is a log
    activity_logs: Sequence[Log]
    users_table: UsersTable | None

    @property
    def has_logs(self) -> bool:
        return self.events is not None or bool(self.activity_logs)

    def acts(self, main_log: Rows | None) -> Rows:
        """Return the acts of all the logs. `main_log` is `events` or `rows`, and becomes log 0."""
        tables = {number: log.rows for number, log in enumerate(self.activity_logs, 1)}
        if main_log is not None and self.source.columns.is_log:
            tables = {0: main_log} | tables
        return activity.acts_in(tables, self.options)

    def respelled(self, respell: Respelling) -> "_Scan":
        users, events = self.users_table, self.events
        if events:  # its integers would keep the old spelling
            events = events.select(*(name for name in events.columns if name not in KEYS))
        return replace(
            self,
            rows=respell(self.rows, *ENDS),
            events=events and respell(events, *ENDS),
            activity_logs=[
                replace(log, rows=respell(log.rows, *ENDS)) for log in self.activity_logs
            ],
            users_table=users and replace(users, respell=users.respell.then(respell)),
        )


def read_links(
    engine: Engine, source: object, options: Reading, needs: Needs = NOTHING,
    users_table: UsersTable | None = None,
) -> Links:  # fmt: skip
    """Read the links, the users and the logs. Stop at broken rows, and ask about every doubt."""
    pairs, users_table = _open(engine, source, options, needs, users_table)
    logs = [activity.read_activity_log(engine, log, options) for log in options.activity]
    _refuse_events_without_kinds([pairs, *(log.source for log in logs)], options)
    # A log that ends before the look-back is read whole, so that the error can say when it ends.
    whole = options.model_copy(update={"look_back": ALL_DAYS})
    if not all(has_events_since(log.tallies, log.source.since) for log in logs):
        return read_links(engine, source, whole, needs, users_table)

    scan = _scan(pairs, logs, users_table, options)
    links = _link(scan, _find_users(scan, needs))
    if not has_events_since(links.tallies, pairs.since):
        return read_links(engine, source, whole, needs, users_table)
    if checks := missing_id_checks(links):
        scan = _scan(pairs.extended({}, checks), logs, users_table, options)
        links = _link(scan, _find_users(scan, needs))

    scan.source.refuse_broken_rows(links.tallies, options)
    ask(_questions(scan, links), options)

    respelling = _respell_unmatched_ids(scan, links)
    if respelling.changes:
        scan = scan.respelled(respelling)
        links = _link(scan, _find_users(scan, needs))
    shapes.refuse_other_receivers(links)

    all_tallies = [links.tallies, *(log.tallies for log in logs)]
    if any(row.suppressing for tallies in all_tallies for row in tallies.values()):
        links = _link_with_suppressions(scan, links)
    return links


def _open(
    engine: Engine, source: object, options: Reading, needs: Needs, users_table: UsersTable | None
) -> tuple[PairTable, UsersTable | None]:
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
    # Pairing the players of a match, or turning a friendship round, would leave the integers behind.
    keeps_integers = columns.match is None if columns.is_log else not options.has_friendships
    pairs = pair_table(table, columns, inputs, options, "where", options.first_day, keeps_integers)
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
    """Parse the rows. A log is grouped in one job, after a copy if Python parses it. Links stay lazy."""
    rows = source.parsing.rows
    if "probability" not in rows.columns:
        rows = rows.with_columns(probability="CAST(NULL AS DOUBLE)")
    if source.columns.is_log:
        events = _materialize_events(rows, source, options)
        grouped = _group_events(events).materialize()
        scan = _Scan(source, options, grouped, events, logs, users_table)
    else:
        if logs:
            rows = rows.materialize()
        rows = rows.with_columns(drop_reason=drop_reason(None), n="1")
        scan = _Scan(source, options, rows, None, logs, users_table)
    if scan.has_logs and (users_table or logs):
        respelling = _respell_across_inputs(scan)
        if respelling.changes:
            scan = scan.respelled(respelling)
    return scan


def _materialize_events(rows: Rows, source: PairTable, options: Reading) -> Rows:
    end_of_day = times.end_of(options.today)
    if source.columns.match is None:
        if not source.is_cheap_to_repeat:
            rows = rows.materialize()
        unpaired = f"'{NO_RECEIVER}'"
    else:
        rows = matches.pair_players(rows, end_of_day).materialize()
        unpaired = f"IF(is_too_large, '{matches.TOO_LARGE}', '{NO_RECEIVER}')"
    if_unpaired = f"IF({plain_ends(rows)['churned']} IS NULL, {unpaired}, NULL)"
    reason = f"coalesce({drop_reason(end_of_day, source.since)}, {if_unpaired})"
    return rows.with_columns(drop_reason=reason, is_later=f"second >= {end_of_day}")


def _group_events(events: Rows) -> Rows:
    """Make one row of the events that differ only in their time. Integer ids become text after it."""
    ends = plain_ends(events)
    others = [name for name in events.columns if name not in (*ENDS, *KEYS, *_OF_ONE_EVENT)]
    alike = ", ".join([*ends.values(), *others])
    grouped = events.grouped(alike, n="count(1)", second="max(second)")
    as_text = (f"CAST({column} AS STRING) AS {end}" for end, column in ends.items())
    return grouped.select(*as_text, *others, "n", "second")


def _find_users(scan: _Scan, needs: Needs) -> Users | None:
    """Find who is active: a job for the logs' last times, and one or two for the users."""
    seen = None
    if scan.has_logs:
        seen = activity.last_seen(scan.acts(scan.rows), _friendships(scan))
    if scan.users_table:
        return read_users(scan.users_table, needs, seen)
    return activity.users_of(seen, scan.source.table.name, scan.options) if seen else None


def _friendships(scan: _Scan) -> Rows | None:
    """Return `(one, other)` where logs stand beside a table of friendships."""
    if scan.source.columns.is_log or not scan.activity_logs:
        return None
    return scan.rows.where("drop_reason IS NULL").select("active AS one", "churned AS other")


def _link(scan: _Scan, users: Users | None, ended: Rows | None = None) -> Links:
    """Turn the rows into links, and count them in one job. Several inputs take one more."""
    if users is None:
        rows = scan.rows.with_columns(worth="CAST(NULL AS DOUBLE)", segment="CAST(NULL AS STRING)")
    else:
        rows = _orient(scan.rows, users, scan.options.directed)
    last_days = [users.last_day] if users else []
    events = None
    if scan.has_logs:
        acts = scan.acts(scan.events)
        if ended:
            acts = suppressions.with_endings(acts, ended, "filter_reason")
        events = activity.as_events(acts)
        if scan.activity_logs or scan.users_table:
            last_days.append(activity.last_day(scan.acts(scan.rows)))
    return Links(
        source=scan.source,
        users=users,
        rows=rows,
        tallies=scan.source.tally(rows),
        events=events,
        friendships=_friendships(scan),
        activity_logs=scan.activity_logs,
        last_day=min(filter(None, last_days), default=None),
    )


def _link_with_suppressions(scan: _Scan, links: Links) -> Links:
    """Link the rows again, without the ended pairs and the barred users. Finding them takes two jobs."""
    is_mutual = scan.options.has_friendships
    tables = [scan.rows, *(log.rows for log in scan.activity_logs)]
    ended = suppressions.ended_pairs(tables, times.end_of(scan.options.today), is_mutual)
    barred = suppressions.barred_users(tables)
    rows = scan.rows
    if FEED_DELETE in links.tallies and not scan.source.columns.is_log:
        rows = suppressions.with_feed_deletes(rows, is_mutual)
    rows = suppressions.with_endings(rows, ended, "drop_reason")
    users = links.users
    if users is None:
        reasons = barred.select("id", "barred AS reason")
        rows = without_users(rows, reasons, reasons)
    else:
        joined = users.rows.join(barred.select("id", "barred AS by_rows"), "id", "left")
        joined = joined.with_columns(barred="coalesce(barred, by_rows)")
        users = replace(users, rows=joined.select(*users.rows.columns))
    return _link(replace(scan, rows=rows), users, ended)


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
    reason = f"""coalesce(r.drop_reason, CASE
        WHEN r.active = r.churned THEN 'self-loops'
        WHEN a.barred IS NOT NULL OR b.barred IS NOT NULL THEN coalesce(a.barred, b.barred)
        WHEN a.id IS NULL OR b.id IS NULL THEN '{UNKNOWN}'
        WHEN a.is_active AND b.is_active THEN 'both active'
        WHEN NOT a.is_active AND NOT b.is_active THEN 'both churned'
        WHEN NOT a.is_active AND {directed} THEN 'from churned to active' END)"""
    others = ", ".join(f"r.{name}" for name in rows.columns if name not in (*ENDS, "drop_reason"))
    query = f"""
        SELECT {others}, {reason} AS drop_reason,
            IF(a.is_active, r.active, r.churned) AS active,
            IF(a.is_active, r.churned, r.active) AS churned,
            coalesce(b.worth, a.worth) AS worth,
            IF(a.is_active, b.segment, a.segment) AS segment
        FROM {{rows}} r
        LEFT JOIN {{users}} a ON a.id = r.active
        LEFT JOIN {{users}} b ON b.id = r.churned"""
    return rows.sql(query, users=users.rows)
