"""Read and match lists of users: those to include, exclude, compare with or erase."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from types import SimpleNamespace

import pyarrow as pa

from nodecover.config import Reading, locations
from nodecover.errors import InputError
from nodecover.input.cells import ids
from nodecover.input.cells.words import ID
from nodecover.input.columns import id_columns
from nodecover.input.flags import refuse_flags
from nodecover.input.matching import (
    APART,
    DOUBT,
    SAME,
    Ids,
    Respelling,
    examples,
    near_misses,
    with_relation,
)
from nodecover.input.parsing import Check, Parsing
from nodecover.input.tables import memory
from nodecover.input.tables.opening import is_table, open_table
from nodecover.input.tables.table import Table
from nodecover.progress import log, note
from nodecover.session.rows import Engine, Rows

NAMES = [*ID, "ids", "users", "userids"]
RESPELL = "If they are the same users, spell them alike. If not, take them off the list."
_SIDES = ("active", "churned")
# An opt-out of one of the first four kinds cannot be a user of a graph that has no such id.
_KINDS = {
    "e-mail addresses": "regexp_like(id, '^[^@ ]+@[^@ ]+[.][^@ ]+$')",
    "UUIDs": "length(id) = 36 AND regexp_like(id, '^[0-9a-fA-F]+(-[0-9a-fA-F]+)+$')",
    "hashes": "length(id) >= 24 AND regexp_like(id, '^[0-9]*[a-fA-F][0-9a-fA-F]*$')",
    "phone numbers": "regexp_like(id, '^[+][0-9][0-9 ()./-]+$')",
    "numbers": "regexp_like(id, '^-?[0-9]+([.]0+)?$')",
    "text": "true",
}
_ROUNDED = f"regexp_like(id, '{ids.ROUNDED}')"


@dataclass(frozen=True)
class IdList:
    ids: Ids
    header: str | None = None  # of a file's only column, where it could also be an id
    word: str | None = None  # all that was given, where it could also be a table's name


@dataclass(frozen=True)
class Matched:
    rows: Rows  # the rows of the known ids that the list names
    strangers: Rows  # `(id)`, as listed
    counts: dict[str, int]  # ids, matched
    spellings: Respelling = Respelling()  # noqa: RUF009

    def respelled(self, rows: Rows) -> Rows:
        """Return the rows with each `id` spelled as the known ids have it."""
        return self.spellings(rows, "id")


def open_list(engine: Engine, source: object, options: Reading, known: Iterable[str] = ()) -> Table:
    """Open a list that is given as a table, a file, a Python collection or the text `a,b,c`."""
    if isinstance(source, Integral) or (
        isinstance(source, str) and not names_a_source(engine, source)
    ):
        source = [part.strip() for part in str(source).split(",") if part.strip()]
    is_lazy = hasattr(type(source), "collect_schema")
    if isinstance(source, Iterable) and not (
        isinstance(source, str) or is_table(source) or is_lazy
    ):
        return _listed(engine, list(source))
    plain = options.model_copy(update={"header": None, "delimiter": None, "adjacency": False})
    names = [*NAMES, *_SIDES, *known]
    try:
        return open_table(engine, source, plain, names, min_columns=1)
    except InputError:  # --header may be meant for the links alone, so it only settles a doubt
        if options.header is None:
            raise
        return open_table(
            engine, source, plain.model_copy(update={"header": options.header}), names, 1
        )


def read_ids(engine: Engine, source: object, options: Reading) -> IdList:
    """Read a list of ids. A table with both `active` and `churned`, such as an export, gives both."""
    table = open_list(engine, source, Reading(encoding=options.encoding, header=options.header))
    columns = columns_of_list(table)
    named = id_columns(table) if len(columns) > 1 else []  # `active` may then be a flag
    refuse_flags(table, named or columns)
    cells = {f"id{place}": ids.id_parser(table, position) for place, position in enumerate(columns)}
    checks = [Check(f"{name} IS NULL", "the id is missing or is no exact number") for name in cells]
    complaint = "an object stands in the place of an id"
    checks += [Check(f"startswith({name}, chr(123) || chr(34))", complaint) for name in cells]
    parsing = Parsing(table, cells, checks)
    rows = parsing.rows
    if table.file_stamps:  # a file could change before it is read again
        rows = rows.materialize()
    if broken := rows.where("problem IS NOT NULL").count():
        raise parsing.refusal(
            broken, "Fix these rows. --skip-bad-rows does not apply to a list of ids."
        )
    listed = rows.select("id0 AS id")
    if len(columns) > 1:
        listed = listed.union(rows.select("id1"))
    word = None
    if isinstance(source, str) and table.name == "the list" and locations.table_parts(source):
        word = source
    return IdList(Ids(listed.distinct(), table.name), bare_header(table), word)


def bare_header(table: Table) -> str | None:
    """Return the header of a text file with one column, which could also be its first id."""
    is_bare = table.delimiter is not None and len(table.types) == 1
    return table.names[0] or None if is_bare else None


def _listed(engine: Engine, given: list[object]) -> Table:
    for one in given:
        if not memory.is_id(one):
            raise InputError(
                f"A list of ids should hold integers or text, and has {one!r:.60}. Give one "
                "column's values, without gaps."
            )
    column = pa.array([memory.as_text(one) for one in given], pa.string())
    return memory.columns_table(engine, "the list", ["id"], [column])


def columns_of_list(table: Table, taken: Iterable[int | None] = ()) -> list[int]:
    """Return the column with the ids, or both `active` and `churned`."""
    if len(sides := table.named(_SIDES)) == 2:
        return sides
    if len(named := id_columns(table, NAMES) or sides) > 1:
        raise InputError(
            f"{table.name} has {' and '.join(map(table.label, named))}, and either could be the "
            "user's id. Leave out the column that is not."
        )
    if named or len(table.types) == 1:
        return named or [0]
    # Beside a name that we do not know, `index` or a folder's key may be the id.
    others = [
        name for position, name in enumerate(table.names) if position not in table.data_columns
    ]
    own = [position for position in table.data_columns if position not in taken]
    if len(own) != 1 or (table.has_header and "index" in others):
        raise InputError(
            f"{table.name} should have one column, or one named id, and only the rows that count. "
            f"{table.describe_columns()}"
        )
    return own


def names_a_source(engine: Engine, text: str) -> bool:
    """Return whether the text is a path or a table. A missing path counts, so a typo voids no rule."""
    if not (parts := locations.table_parts(text)):
        return locations.looks_like_a_path(text)
    if len(parts) > 2:
        return True
    if all(map(str.isdecimal, parts)) or (len(parts) == 1 and not engine.has_session):
        return False
    catalog = engine.spark.catalog
    is_in_schema = len(parts) == 2 and catalog.databaseExists(locations.quoted(parts[0]))
    return is_in_schema or catalog.tableExists(locations.quoted(*parts))


def match(
    option: str, listed: IdList, known: Ids, *, is_ban: bool = False, fix: str = RESPELL
) -> Matched:
    """Find a list's users among the `known`, or stop where a spelling leaves it in doubt.

    A ban takes in every sure spelling of an id. Any other list means one user by each id.
    """
    own = listed.ids
    strangers = own.without(known)
    _check_header(option, listed, known)
    named = own.rows.select("id")
    spellings = Respelling()
    if (pairs := near_misses(own if is_ban else strangers, strangers, known)) is not None:
        pairs = _with_relation_for_ban(pairs, named, known) if is_ban else with_relation(pairs)
        by_relation = examples(pairs, option, known.name)
        if DOUBT in by_relation:
            raise InputError(
                f"Some ids differ only by their spelling: {by_relation[DOUBT]}. {fix}",
                reason=f"Some ids of {option} differ from the input's only by their spelling",
            )
        if APART in by_relation:
            log.info(
                "Ids that are spelled almost alike count as different users: %s", by_relation[APART]
            )
            note(
                f"Users whose ids differ from one of {option} only by their spelling are not left out."
            )
        if SAME in by_relation:
            sure = pairs.where(f"relation = '{SAME}'").materialize()
            spellings = Respelling(sure.select("id AS spelled", "other AS meant"))
            named = named.union(sure.select("other"))
            strangers = Ids(strangers.rows.join(sure, "id", "anti"), strangers.name)
    if not strangers.is_simple and (rounded := strangers.rows.where(_ROUNDED).first(1, "id")):
        raise InputError(
            f"{option} has ids like {rounded[0].id}, which a spreadsheet or a float has rounded, so "
            "they name nobody. Export the ids again, as text."
        )
    counts = {"ids": own.count, "matched": own.count - strangers.count}
    if listed.word and not counts["matched"]:
        _refuse_table_name(option, listed.word, known)
    return Matched(known.rows.join(named, "id", "semi"), strangers.rows, counts, spellings)


def _with_relation_for_ban(pairs: Rows, named: Rows, known: Ids) -> Rows:
    """Add `relation`. There is no doubt if the other id is listed too, or if this id has its user."""
    listed = named.select("id AS other", "true AS is_listed")
    exact = known.rows.join(pairs, "id", "semi").select("id", "true AS is_known")
    relation = f"""CASE WHEN is_sure THEN '{SAME}'
        WHEN is_listed OR bool_or(is_sure) OVER (PARTITION BY other) THEN NULL
        WHEN is_known OR bool_or(is_sure) OVER (PARTITION BY id) THEN '{APART}' ELSE '{DOUBT}' END"""
    marked = pairs.join(listed, "other", "left").join(exact, "id", "left")
    return marked.select("id", "other", f"{relation} AS relation")


def _check_header(option: str, listed: IdList, known: Ids) -> None:
    if not listed.header:
        return
    header = known.rows.engine.rows(pa.table({"id": [listed.header]}))
    if known.rows.join(header, "id", "semi").count():
        raise InputError(
            f"{option}: {listed.ids.name} starts with {listed.header!r}, which could be the column's name "
            f"or a user of {known.name}. If it is a user, add the line `user_id` above it. If not, "
            "replace it with `user_id`."
        )


def _refuse_table_name(option: str, word: str, known: Ids) -> None:
    """Stop if a single word that names no user looks like a mistyped table, by its dot or underscore."""
    is_like_ids = "_" not in word or known.rows.where("contains(id, '_')").count()
    if ("." in word and not word[0].isdecimal()) or not is_like_ids:
        raise InputError(
            f"{option} {word}: there is no such table or file, and {known.name} has no such user. "
            f"Check the name. If it is an id, end it with a comma: {word},",
            reason=f"{option} names a table that is not there",
        )


def refuse_other_kind(option: str, matched: Matched, known: Ids, fix: str) -> None:
    """Stop if the unmatched ids of a list look unlike the known ids, as addresses do beside numbers.

    Any list of opt-outs has users without links, but their ids look like the others. A stray number
    or word may be a rare id or a heading, so up to a tenth of a list may be such.
    """
    if matched.counts["ids"] == matched.counts["matched"]:
        return
    known_kinds = _kinds_of(known.rows)
    for number, strangers in sorted(_kinds_of(matched.strangers).items()):
        kind = list(_KINDS)[number]
        is_heading = strangers.ids == 1 < matched.counts["ids"] and not re.search(
            r"\d", strangers.example
        )
        is_rare = 10 * strangers.ids <= matched.counts["ids"]
        if kind in ("numbers", "text") and (is_heading or is_rare):
            continue
        if alike := known_kinds.get(number):
            # Text such as cus_1 is of another kind too, if every known id starts otherwise.
            has_one_prefix = alike.min_prefix == alike.max_prefix != ""
            lacks_it = not strangers.min_prefix <= alike.min_prefix <= strangers.max_prefix
            if not (
                kind == "text" and has_one_prefix and lacks_it and not matched.counts["matched"]
            ):
                continue
        commonest = max(known_kinds.values(), key=lambda row: row.ids)
        raise InputError(
            f"{option} has ids of another kind than {known.name}: {kind} like "
            f"{strangers.example[:80]!r}, instead of ids like {commonest.example[:80]!r}. Those users "
            f"would not be left out. {fix}",
            reason=f"{option} has ids of another kind",
        )


def _kinds_of(rows: Rows) -> dict[int, SimpleNamespace]:
    """Count the ids of each of `_KINDS`, with the range of the prefixes before their first digit."""
    cases = " ".join(f"WHEN {sql} THEN {number}" for number, sql in enumerate(_KINDS.values()))
    prefix = "regexp_extract(id, '^([^0-9]*)[0-9]', 1)"
    kinds = rows.sql(f"""
        SELECT CASE {cases} END AS kind, count(1) AS ids, min(id) AS example,
            min({prefix}) AS min_prefix, max({prefix}) AS max_prefix
        FROM {{rows}} GROUP BY 1""")
    return {row.kind: row for row in kinds.fetch()}
