"""Decide who takes part. The others leave the graph, so that no method can choose or list them."""

from dataclasses import dataclass
from functools import reduce

from nodecover.config import flag
from nodecover.errors import InputError
from nodecover.input.cells import meanings
from nodecover.input.id_lists import IdList, Matched, match, refuse_other_kind
from nodecover.input.links import Links
from nodecover.input.matching import Ids
from nodecover.input.row_filter import among
from nodecover.progress import log
from nodecover.session.rows import Rows

# The reasons that come from a table's own columns, and which `explain` can name.
_EXPLAINED_REASONS = (
    *meanings.ENDING_STATUSES, *meanings.ENDING_EVENTS, *meanings.BARRING_STATUSES, *meanings.LIFTED_BY,
    meanings.OLD, meanings.FEED_DELETE, "pending", "declined",
)  # fmt: skip
_ANY_SIDE = "CAST(NULL AS STRING) AS side"


@dataclass(frozen=True)
class Eligibility:
    """The links under the lists of ids and the cool-down, and the users whom those name."""

    links: Links
    required: Rows | None
    compared: Rows | None
    left_out: Rows | None  # `(id, rule, side)`
    counts: dict[str, dict[str, int]]  # for each list: its `ids`, and how many `matched`


def apply_rules(links: Links, lists: dict[str, IdList], cooling: list[Ids]) -> Eligibility:
    """Apply the lists of ids and the cool-down.

    `cooling` has the chosen users and then the friends, or one list where both sides share their ids.
    """
    left_out = _set_aside_by_their_table(links)
    if not (lists or cooling):
        return Eligibility(links, None, None, _union(left_out), {})
    known = links.known()
    matches = {
        name: match(flag(name), listed, known, is_ban=name == "exclude")
        for name, listed in lists.items()
    }
    counts = {name: matched.counts for name, matched in matches.items()}
    unchoosable: dict[str, Rows] = {}
    active_out: list[Rows] = []  # each `(id, reason)`
    churned_out: list[Rows] = []
    if "exclude" in matches:
        fix = "Spell the ids as the links do, and remove any that are not users."
        refuse_other_kind("--exclude", matches["exclude"], known, fix)
        unchoosable["--exclude"] = excluded = matches["exclude"].rows.materialize()
        active_out.append(excluded.select("id", "'excluded' AS reason"))
        churned_out.append(active_out[-1])
        left_out.append(excluded.select("id", "'exclude' AS rule", _ANY_SIDE))
    if cooling:
        sides, counts["cooldown"] = _match_cooling(cooling, known)
        unchoosable["--cooldown"] = sides[0]
        active_out.append(sides[0].select("id", "'cool-down' AS reason"))
        churned_out.append(sides[-1].select("id", "'cool-down' AS reason"))
        names = ["'active' AS side", "'churned' AS side"] if len(sides) > 1 else [_ANY_SIDE]
        for users, side in zip(sides, names, strict=True):
            left_out.append(users.select("id", "'cooldown' AS rule", side))
    required = compared = None
    if "include" in matches:
        if links.users:
            barred = links.users.rows.where("barred IS NOT NULL")
            unchoosable[f"{links.users.name}, as not to be contacted,"] = barred
        required = _included(matches["include"], unchoosable)
    if "compare" in matches:
        compared, counts["compare"] = _compared(matches["compare"])
    if active_out:
        links = links.leave_out(_one_reason_each(active_out), _one_reason_each(churned_out))
    return Eligibility(links, required, compared, _union(left_out), counts)


def _union(parts: list[Rows]) -> Rows | None:
    return reduce(Rows.union, parts) if parts else None


def _one_reason_each(parts: list[Rows]) -> Rows:
    """Unite the rules' users, so that the links take two joins however many rules there are."""
    if len(parts) == 1:
        return parts[0]
    return reduce(Rows.union, parts).grouped("id", reason="max(reason)")


def _match_cooling(cooling: list[Ids], known: Ids) -> tuple[list[Rows], dict[str, int]]:
    """Return the known users of each side who are cooling down, materialized, and their counts."""
    fix = (
        "Spell the ids as the earlier run did. Or export that run's lists, correct their ids, and "
        "give them as --exclude."
    )
    sides = [match("--cooldown", IdList(ids), known, is_ban=True, fix=fix) for ids in cooling]
    counts = {key: sum(side.counts[key] for side in sides) for key in ("ids", "matched")}
    if not counts["matched"]:
        refuse_other_kind("The cool-down", sides[0], known, fix)
    return [side.rows.materialize() for side in sides], counts


def _set_aside_by_their_table(links: Links) -> list[Rows]:
    """Return the barred users, and with the side `link` the ends of the other rows that `explain` names."""
    if links.tallies.keys().isdisjoint(_EXPLAINED_REASONS):
        return []
    rows = links.rows.where(among("drop_reason", _EXPLAINED_REASONS))
    rows = rows.distinct("active", "churned", "drop_reason").materialize()
    ends = rows.select("active AS id", "drop_reason").union(rows.select("churned", "drop_reason"))
    ends = ends.where("id IS NOT NULL").distinct()
    if not links.users:
        return [ends.select("id", "drop_reason AS rule", "'link' AS side")]
    ends = ends.join(links.users.rows.select("id", "barred"), "id", "left")
    side = "IF(barred IS NULL, 'link', NULL) AS side"
    return [ends.distinct("id", "coalesce(barred, drop_reason) AS rule", side)]


def _included(included: Matched, left_out: dict[str, Rows]) -> Rows:
    """Return `(id)` of the users who must be chosen. `left_out` has the users whom each rule forbids."""
    for reason, ids in left_out.items():
        if both := _examples(included.rows.join(ids, "id", "semi")):
            raise InputError(
                f"--include and {reason} both name {both}. Take them off one of the two."
            )
    if others := _not_active(included):
        raise InputError(
            f"--include names {others}, who cannot be chosen: they are churned or not in the input. "
            "List active users only."
        )
    return included.rows.select("id")


def _compared(compared: Matched) -> tuple[Rows, dict[str, int]]:
    """Return `(id)` of the listed users who are active, and the list's counts."""
    active = compared.rows.where("is_active").select("id")
    counts = compared.counts | {"matched": active.count()}
    others = _not_active(compared)
    if not counts["matched"]:
        examples = f": it has {others}" if others else ""
        raise InputError(
            f"--compare names no active user of the input{examples}. Give "
            "the users who are chosen today, spelled as the links have them."
        )
    if others:
        log.info("--compare is scored without %s, who are churned or not in the input", others)
    return active, counts


def _not_active(listed: Matched) -> str:
    return _examples(listed.rows.where("NOT is_active").select("id").union(listed.strangers))


def _examples(ids: Rows) -> str:
    first = [row.id for row in ids.first(4, "id")]
    return ", ".join(first[:3]) + (" and others" if len(first) > 3 else "")
