"""Options in a TOML or YAML file."""

import os
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from nodecover.errors import InputError


class _Loader(yaml.BaseLoader):
    """Keeps every value as text, so the id 007 does not turn into 7, and refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _refuse_repeats([str(key.value) for key, _ in node.value])
        return super().construct_mapping(node, deep)


def _refuse_repeats(keys: list[str]) -> None:
    for key, count in Counter(keys).items():
        if count > 1:
            raise InputError(f"{key} is given twice. Keep one of the two")


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the options in a TOML or YAML file. Keys may be spelled `run_id` or `run-id`."""
    try:
        raw = Path(path).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if Path(path).suffix.lower() == ".toml":
            values = tomllib.loads(text, parse_float=str)  # or 2.000 would pass for 2
        else:
            values = yaml.load(text, _Loader) or {}
        if isinstance(values, dict):
            _refuse_repeats([name.replace("-", "_") for name in values])
    except InputError as error:
        raise InputError(f"--config {path}: {error}.") from None
    except OSError as error:
        raise InputError(f"--config {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise InputError(f"--config {path} cannot be read as TOML or YAML: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"--config {path} should hold option names and values, like `budget: 60`.")
    return {
        name.replace("-", "_"): value
        for name, value in values.items()
        if value not in ("null", "~")
    }
