"""Load XGBoost on first use, with a clear error if it cannot be loaded."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from nodecover.errors import SetupError, first_line

if TYPE_CHECKING:
    from xgboost import Booster


def load_xgboost() -> ModuleType:
    try:
        return import_module("xgboost")
    except (ImportError, OSError, ValueError) as error:  # its own error is a ValueError
        message = str(error)
        if "libomp" in message and "dylib" in message.rpartition("Error message")[2]:
            fix = "it needs OpenMP. Run `brew install libomp`."
        elif "libgomp" in message.rpartition("Error message")[2]:
            fix = "it needs OpenMP. Install the package libgomp1 (Debian) or libgomp (Red Hat)."
        else:
            fix = f"{first_line(error).rstrip('.')}. Run `pip install --force-reinstall xgboost`."
        raise SetupError(f"A model needs XGBoost, which cannot be loaded: {fix}") from None


def load_booster(text: str) -> Booster:
    """Load a booster from its JSON. It uses one thread, since a task has one core."""
    booster: Booster = load_xgboost().Booster({"nthread": 1}, model_file=bytearray(text.encode()))
    return booster
