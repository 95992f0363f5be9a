"""Named, versioned models: the booster as JSON, beside a card with its features and metrics."""

from __future__ import annotations

import datetime as dt
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nodecover.errors import InputError
from nodecover.store import local_delta
from nodecover.store.formats import FORMAT_VERSION
from nodecover.store.reader import StoreReader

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
        """Return whether it predicts what an invitation adds, and not the probability of a return."""
        return "control" in self.card

    @property
    def reference(self) -> str:
        return f"{self.name}@{self.version}"


def _find(store: StoreReader, name: str, version: int | None) -> StoredModel | None:
    """Return one version of a model, or its latest if `version` is None."""
    rows = local_delta.read_rows(store.folder / "models", _COLUMNS) if store.folder else None
    if rows is None:
        stored = store.tables.read("models")
        stored = stored.where(stored["name"] == name)
        if version is not None:
            stored = stored.where(stored["version"] == version)
        rows = [row.asDict() for row in stored.orderBy("version", ascending=False).take(1)]
    for row in sorted(rows, key=lambda row: -row["version"]):
        if row["name"] == name and version in (None, row["version"]):
            store.check_format(row["format_version"])
            return StoredModel(name, row["version"], json.loads(row["card"]), row["booster"])
    return None


def load_model(store: StoreReader, reference: str) -> StoredModel:
    """Load a model by reference: `NAME` is its latest version, and `NAME@3` its third."""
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
    """Store the model as the next version. If another process takes that first, try the one after."""
    from nodecover.store.views import install  # imported late, because it loads pyspark

    install(store.tables)
    card = json.loads(json.dumps(card | {"writer": store.writer}))  # as it will read back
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
        app_id = f"nodecover/model/{model.reference}/{latest.card['writer'] if latest else ''}"
        store.tables.append("models", rows, app_id, 0, f"nodecover model {model.reference}")
        stored = _find(store, name, model.version)
        if stored == model:
            return model
        if stored is None:
            raise InputError(f"{model.reference} was deleted by hand. Train under another name.")
