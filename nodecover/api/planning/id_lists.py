"""`--exclude`, `--include` and `--compare`, where their ids match exactly or surely not at all."""

import os
from dataclasses import replace
from numbers import Integral
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.api.planning.arrow_input import LONG, ids_of
from nodecover.api.planning.arrow_tables import open_table
from nodecover.api.planning.rows import DoubtError, Rows, alike, check_plain
from nodecover.config import Reading, Settings, flag, locations
from nodecover.config.planning import ID_LISTS
from nodecover.input.cleaning.words import ID
from nodecover.input.formats import memory
from nodecover.input.formats.names import plain_name
from nodecover.progress import log

_NAMES = [*ID, "active"]
_EXPORTED = ["rank", "gain"]  # beside the ids in an export of chosen users


def under_lists(rows: Rows, settings: Settings) -> Rows:
    given = {name: it for name in ID_LISTS if (it := getattr(settings, name)) is not None}
    if not given:
        return rows
    known, active = rows.known()
    check_plain(known, rows.report.source)
    links, report, found = rows.links, rows.report.model_copy(deep=True), {}
    for name, source in given.items():
        everyone, ids = alike(known, pc.unique(_read(source, settings, known)))
        found[name] = named = ids.filter(pc.is_in(ids, everyone)).cast(known.type)
        report.id_lists[name] = {"ids": len(ids), "matched": len(named)}
        if name != "exclude":
            if not len(ids) or pc.is_in(named, active).true_count < len(ids):
                raise DoubtError(f"{flag(name)} names somebody who is no active user, or nobody")
        elif len(named) < len(ids) or not len(ids):
            if ids.type != pa.int64() or pc.max(pa.concat_arrays([everyone, ids])).as_py() >= LONG:
                raise DoubtError("--exclude has ids that the input lacks, or spells otherwise")
            log.warning("--exclude matches %s of its %s ids.", f"{len(named):,}", f"{len(ids):,}")
    if (banned := found.get("exclude")) is not None:
        is_out = pc.or_(*(pc.is_in(links[end], banned) for end in ("active", "churned")))
        if count := len(links) - len(links := links.filter(pc.invert(is_out))):
            report.set_aside["excluded"] = count
        if not len(links) or ("include" in found and pc.is_in(found["include"], banned).true_count):
            raise DoubtError("--exclude leaves no link, or names a user who is included")
    required, compared = found.get("include"), found.get("compare")
    return replace(rows, links=links, report=report, required=required, compared=compared)


def _read(source: Any, settings: Settings, known: pa.Array) -> pa.Array:
    if isinstance(source, Integral | str) and not locations.looks_like_a_path(str(source)):
        source = [part.strip() for part in str(source).split(",") if part.strip()]
    if not (isinstance(source, str | os.PathLike) or memory.is_in_memory(source)):
        is_listed = isinstance(source, list | tuple | set | frozenset | range)
        if not (is_listed and all(map(memory.is_id, source))):
            raise DoubtError("a list of ids holds something else")
        return pa.array(map(memory.as_text, source), pa.string())
    opened = open_table(source, Reading(encoding=settings.encoding, adjacency=False), _NAMES, 1)
    first, *others = map(plain_name, opened.table.names)
    is_a_user = known.type == pa.string() and known.index(opened.table.names[0]).as_py() >= 0
    if first not in ("", *_NAMES) or others not in ([], _EXPORTED) or is_a_user:
        raise DoubtError(f"{opened.table.name} is not one column that is named id")
    return ids_of(opened.columns(0)[0], opened.table)
