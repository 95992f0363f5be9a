"""Options in a TOML or YAML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

import yaml

from nodecover.errors import InputError


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The options in a TOML or YAML file. Keys may be spelled `run_id` or `run-id`."""
    try:
        raw = Path(path).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if Path(path).suffix.lower() == ".toml":
            values = tomllib.loads(text)
        else:  # BaseLoader keeps every value as text, so the id 007 does not turn into 7
            values = yaml.load(text, yaml.BaseLoader) or {}
    except OSError as error:
        raise InputError(f"--config {path}: {error.strerror}. Check the path.") from None
    except (ValueError, yaml.YAMLError) as error:
        raise InputError(f"--config {path} cannot be read as TOML or YAML: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"--config {path} should hold option names and values, like `budget: 60`.")
    return {
        name.replace("-", "_"): value
        for name, value in values.items()
        if value not in ("null", "~")
    }
