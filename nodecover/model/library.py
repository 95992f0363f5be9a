"""XGBoost, which only a command with a model loads."""

from importlib import import_module
from typing import Any

from nodecover.errors import SetupError, first_line


def load_xgboost() -> Any:
    try:
        return import_module("xgboost")
    except (ImportError, OSError, ValueError) as error:  # its own error is a ValueError
        said = str(error)
        if "libomp" in said and "dylib" in said.rpartition("Error message")[2]:
            fix = "it needs OpenMP. Run `brew install libomp`."
        elif "libgomp" in said.rpartition("Error message")[2]:
            fix = "it needs OpenMP. Install the package libgomp1 (Debian) or libgomp (Red Hat)."
        else:
            fix = f"{first_line(error).rstrip('.')}. Run `pip install --force-reinstall xgboost`."
        raise SetupError(f"A model needs XGBoost, which cannot be loaded: {fix}") from None


def load_booster(text: str) -> Any:
    """From its JSON, on one thread, as a task has one core."""
    return load_xgboost().Booster({"nthread": 1}, model_file=bytearray(text.encode()))
