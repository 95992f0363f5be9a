"""An erased user's rows stay, under a random name and key, so that all sums and joins still hold."""

import hashlib
import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.store.records import ERASED
from nodecover.store.schema import RUN_TABLES, columns

BINARY_TABLES = ("blocks", "regions")  # These hold keys inside bytes, so they cannot be renamed.


def _id_columns(table: str) -> dict[str, str]:
    names = ("gene", "node", "active", "churned", "id", "neighbours")
    return {name: kind for name, kind in columns(table) if name in names}


# For each table, the columns that hold ids or keys, with their SQL types.
ID_COLUMNS = {
    table: _id_columns(table)
    for table in RUN_TABLES
    if _id_columns(table) and table not in BINARY_TABLES
}


@dataclass(frozen=True)
class Renaming:
    """The users of one erasure, and how their new names are made."""

    ids: Collection[str]
    keys: Collection[int]  # the keys of these ids, under every salt in the store
    secret: str  # salts the new names, and is deleted with the ids so that none can be traced back

    @property
    def batch(self) -> str:
        """Return an id for the erasure that stays the same when it is retried."""
        return hashlib.sha256(f"batch {self.secret}".encode()).hexdigest()[:16]

    def has_user(self, table: str) -> Column:
        """Return the condition that a row of the table has one of the users."""
        tests = (self._matches(F.col(name), kind) for name, kind in ID_COLUMNS[table].items())
        return reduce(or_, tests)

    def rename_rows(self, rows: DataFrame, table: str) -> DataFrame:
        return rows.withColumns(
            {name: self._renamed(F.col(name), kind) for name, kind in ID_COLUMNS[table].items()}
        )

    def _matches(self, cell: Column, kind: str) -> Column:
        if kind.startswith("array"):
            return F.exists(cell, lambda key: self._matches(key, "bigint"))
        return cell.isin(list(self.ids) if kind == "string" else list(self.keys))

    def _renamed(self, cell: Column, kind: str) -> Column:
        if kind.startswith("array"):
            return F.transform(cell, lambda key: self._renamed(key, "bigint"))
        digest = F.sha2(F.concat(F.lit(self.secret), cell.cast("string")), 256)
        if kind == "string":
            replacement = F.concat(F.lit(ERASED), F.left(digest, F.lit(16)))
        else:
            replacement = F.xxhash64(digest)
        return F.when(self._matches(cell, kind), replacement).otherwise(cell)

    def redact_record(self, text: str) -> str:
        """Remove the ids from a run's record in JSON. Return the same text if it has none.

        A list that was given inline, as in `--exclude 7,8`, is stored in the settings and among
        the input's places.
        """
        record = json.loads(text)
        original = json.dumps(record)
        settings = record["settings"]
        list_item = re.compile(
            rf"(?i)(?<![^,/\s])({'|'.join(map(re.escape, self.ids))})(?=\s*(,|$))"
        )
        for name in ("include", "exclude", "compare"):
            if settings.get(name):
                settings[name] = list_item.sub("(erased)", settings[name])
        for name in ("where", "users_where"):  # such as `id!=7,8`
            if settings.get(name):
                settings[name] = [_redact_filter(list_item, rule) for rule in settings[name]]
        if places := record["input"].get("places"):
            record["input"]["places"] = [list_item.sub("(erased)", place) for place in places]
        if json.dumps(record) == original:
            return text
        return json.dumps(record, separators=(",", ":"), ensure_ascii=False)


def _redact_filter(list_item: re.Pattern[str], rule: str) -> str:
    column, operator, values = rule.partition("=")
    return column + operator + list_item.sub("(erased)", values)
