"""Named, versioned models: the booster as JSON, beside a card with its features and metrics."""

from __future__ import annotations

import datetime as dt
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nodecover.errors import InputError
from nodecover.store.commits import local_rows
from nodecover.store.formats import FORMAT_VERSION
from nodecover.store.ledger import Ledger

if TYPE_CHECKING:
    from nodecover.store.runs import Store

_COLUMNS = ("name", "version", "format_version", "card", "booster")


@dataclass(frozen=True)
class StoredModel:
    name: str
    version: int
    card: dict[str, Any]
    booster: str

    @property
    def is_uplift(self) -> bool:
        """Whether it predicts the increment that an invitation causes, and not a chance."""
        return "control" in self.card

    @property
    def reference(self) -> str:
        return f"{self.name}@{self.version}"


def _find(store: Ledger, name: str, version: int | None) -> StoredModel | None:
    rows = local_rows(store.folder / "models", _COLUMNS) if store.folder else None
    if rows is None:
        stored = store.tables.read("models")
        stored = stored.where(stored["name"] == name)
        stored = stored if version is None else stored.where(stored["version"] == version)
        rows = [row.asDict() for row in stored.orderBy("version", ascending=False).take(1)]
    for row in sorted(rows, key=lambda row: -row["version"]):
        if row["name"] == name and version in (None, row["version"]):
            store.check_format(row["format_version"])
            return StoredModel(name, row["version"], json.loads(row["card"]), row["booster"])
    return None


def load_model(store: Ledger, reference: str) -> StoredModel:
    """`NAME` is the latest version, `NAME@3` the third."""
    name, _, version = reference.partition("@")
    model = None
    if not version or version.isdecimal():
        model = _find(store, name, int(version) if version else None)
    if model is None:
        raise InputError(
            f"The store {store.name} has no model {reference}. `nodecover train` makes one; "
            '`nodecover sql "SELECT name, version FROM models"` lists them.'
        )
    return model


def save_model(store: Store, name: str, card: dict[str, Any], booster: str) -> StoredModel:
    """Take the next version; if another process took it first, the one after."""
    from nodecover.store.views import install  # which loads pyspark

    install(store.tables)
    card = json.loads(json.dumps(card | {"writer": store.writer}))
    while True:
        latest = _find(store, name, None)
        model = StoredModel(name, latest.version + 1 if latest else 1, card, booster)
        row = (
            name,
            model.version,
            dt.datetime.now(dt.UTC),
            FORMAT_VERSION,
            json.dumps(card),
            booster,
        )
        rows = store.tables.frame("models", [row])
        app = f"nodecover/model/{model.reference}/{latest.card['writer'] if latest else ''}"
        store.tables.append("models", rows, app, 0, f"nodecover model {model.reference}")
        stored = _find(store, name, model.version)
        if stored == model:
            return model
        if stored is None:
            raise InputError(f"{model.reference} was deleted by hand. Train under another name.")
