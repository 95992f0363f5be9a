"""Write options out again as the words of a command line."""

import os
from collections.abc import Mapping

import numpy as np

from nodecover.config.parsing import flag
from nodecover.config.planning import ID_LISTS
from nodecover.errors import without_credentials

_MOST_IDS = 20  # that a command spells out
_REPEATED = ("where", "users_where")  # their values have commas, so each gets a flag of its own


def flags(options: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in options.items():
        if value is True:
            words.append(flag(name))
        elif value is False:
            if name in ("header", "adjacency"):
                words.append(flag(f"no_{name}"))
        elif name in _REPEATED and isinstance(value, list):
            words += [word for condition in value for word in (flag(name), condition)]
        elif name == "list_size" and value is None:
            words += [flag(name), "all"]
        elif value is not None:
            text = spelled(name, value)
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return words


def spelled(name: str, value: object) -> str:
    """Return a value as text. One that exists only in this process stands as its name in capitals."""
    if isinstance(value, Mapping):
        return ",".join(f"{key}={item}" for key, item in value.items())
    if name == "activity" and isinstance(value, list):
        return ",".join(spelled("links", log).replace("LINKS", "LOG") for log in value)
    if isinstance(value, list | tuple | set) and (name not in ID_LISTS or len(value) <= _MOST_IDS):
        return ",".join(map(str, value))
    if name == "holdout" and isinstance(value, float):
        return f"{100 * value:.10g}%" if value else "none"
    if isinstance(value, float):
        text = np.format_float_positional(value, trim="-")
        has_three_decimals = round(value, 3) == value != round(value, 2)
        return text + "0" if has_three_decimals else text  # 2.125 could be read as 2,125
    if name in ("links", "users", *ID_LISTS) and not isinstance(value, str | int | os.PathLike):
        return name.upper()
    return without_credentials(str(value))
