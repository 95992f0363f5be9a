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

_NAMES = ("gene", "node", "active", "churned", "id", "neighbours")
# For each table, the columns that have ids or keys.
IN_BYTES = ("blocks", "regions")  # these have keys among their bytes instead
HOLDING = {table: {n: kind for n, kind in columns(table) if n in _NAMES} for table in RUN_TABLES}
HOLDING = {table: its for table, its in HOLDING.items() if its and table not in IN_BYTES}


@dataclass(frozen=True)
class Renaming:
    ids: Collection[str]
    keys: Collection[int]  # of these ids, under every salt in the store
    secret: str  # is gone with the ids, so that a name cannot be traced back

    @property
    def batch(self) -> str:
        return hashlib.sha256(f"batch {self.secret}".encode()).hexdigest()[:16]

    def holds(self, table: str) -> Column:
        """Whether a row has one of the users."""
        return reduce(or_, (self._has(F.col(name), kind) for name, kind in HOLDING[table].items()))

    def apply(self, rows: DataFrame, table: str) -> DataFrame:
        return rows.withColumns(
            {n: self._new(F.col(n), kind) for n, kind in HOLDING[table].items()}
        )

    def _has(self, cell: Column, kind: str) -> Column:
        if kind.startswith("array"):
            return F.exists(cell, lambda key: self._has(key, "bigint"))
        return cell.isin([*self.ids] if kind == "string" else [*self.keys])

    def _new(self, cell: Column, kind: str) -> Column:
        if kind.startswith("array"):
            return F.transform(cell, lambda key: self._new(key, "bigint"))
        digest = F.sha2(F.concat(F.lit(self.secret), cell.cast("string")), 256)
        new = (
            F.concat(F.lit(ERASED), F.left(digest, F.lit(16)))
            if kind == "string"
            else F.xxhash64(digest)
        )
        return F.when(self._has(cell, kind), new).otherwise(cell)

    def in_record(self, text: str) -> str:
        """A list that was given inline is among a record's settings, and was taken for a place too."""
        record = json.loads(text)
        item = re.compile(rf"(?i)(?<![^,/\s])({'|'.join(map(re.escape, self.ids))})(?=\s*(,|$))")
        before = json.dumps(record)
        for name in ("include", "exclude", "compare"):
            if given := record["settings"].get(name):
                record["settings"][name] = item.sub("(erased)", given)
        for name in ("where", "users_where"):  # such as `id!=7,8`
            if given := record["settings"].get(name):
                record["settings"][name] = [_in_filter(item, each) for each in given]
        if places := record["input"].get("places"):
            record["input"]["places"] = [item.sub("(erased)", place) for place in places]
        if json.dumps(record) == before:
            return text
        return json.dumps(record, separators=(",", ":"), ensure_ascii=False)


def _in_filter(item: re.Pattern[str], text: str) -> str:
    column, sign, values = text.partition("=")
    return column + sign + item.sub("(erased)", values)
