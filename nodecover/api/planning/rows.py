"""Clean links and users in Arrow: what each way of reading gives, and what makes an id plain."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.input.cleaning.report import InputReport
from nodecover.input.cleaning.traits import MISSING_WORDS
from nodecover.session.capacity import memory_here

BYTES_PER_ROW = 200  # at a plan's peak, with the users
PLAIN = r"^(-\d+|[\pL\pN_]([\pL\pN_ .@:/-]*[\pL\pN_])?)$"
_INTEGER = r"^(0|-?[1-9]\d{0,17})$"


class DoubtError(Exception):
    """The input may need cleaning, which only Spark's readers do. The message says why."""


@dataclass(frozen=True)
class Rows:
    """Ids are of one type throughout: int64 if all are plain integers, or else text."""

    links: pa.Table  # active, churned, and any probability
    users: pa.Table | None  # id, is_active, and any of worth, cost and segment
    report: InputReport
    required: pa.Array | None = None
    compared: pa.Array | None = None
    objective: str | None = None  # the one that a model or the senders' chances call for

    def has(self, trait: str) -> bool:
        return self.users is not None and trait in self.users.column_names

    def known(self) -> tuple[pa.Array, pa.Array]:
        """The ids of all users, and of the active ones."""
        if self.users is not None:
            ids = self.users["id"].combine_chunks()
            return ids, ids.filter(self.users["is_active"].combine_chunks())
        active, churned = (pc.unique(self.links[end]) for end in ("active", "churned"))
        return pc.unique(pa.concat_arrays([active, churned])), active


def check_room(rows: float, name: str) -> None:
    if (needed := rows * BYTES_PER_ROW) > (memory := memory_here()):
        raise InputError(
            f"{name} has about {rows:,.0f} rows. A plan holds them all in memory, and would need "
            f"{needed / 2**30:.3g} GB of this machine's {memory / 2**30:.3g} GB. Use `nodecover "
            "run`, which takes the same options."
        )


def alike(*columns: pa.Array) -> list[pa.Array]:
    """Columns of ids, in the one type that holds them all."""
    are_integers = all(
        each.type == pa.int64() or not len(each) or all_match(pc.unique(each), _INTEGER)
        for each in columns
    )
    return [each.cast(pa.int64() if are_integers else pa.string()) for each in columns]


def all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern), min_count=0).as_py())


def check_plain(ids: pa.Array, name: str) -> None:
    """Distinct ids that no tool can have rewritten, and of which no two may be one user."""
    if ids.type == pa.int64():
        return
    is_odd = pc.or_(
        pc.invert(pc.match_substring_regex(ids, PLAIN)),
        pc.or_(
            pc.match_substring_regex(ids, r"^\d+\.\d+$"), pc.is_in(ids, pa.array(MISSING_WORDS))
        ),
    )
    if len(odd := ids.filter(is_odd)):
        raise DoubtError(f"{name} has the id {odd[0].as_py()!r:.60}")
    may_be_uuid = pc.greater_equal(pc.binary_length(ids), 32)
    folded = pc.utf8_lower(pc.if_else(may_be_uuid, pc.replace_substring(ids, "-", ""), ids))
    if len(pc.unique(folded)) < len(ids):
        raise DoubtError(f"{name} has ids that differ only by their spelling")
