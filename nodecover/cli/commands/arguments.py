"""The arguments that several commands take."""

import click

from nodecover.cli.registry import Call
from nodecover.config import describe
from nodecover.errors import InputError

RUN = click.Argument(["run_id"], metavar="RUN")
LINKS = click.Argument(["links"])


def shown_options(call: Call) -> dict[str, object]:
    """Return the options without any credentials."""
    return {
        name: describe(value) if isinstance(value, str) else value
        for name, value in call.options.items()
    }


def target_of(call: Call) -> str:
    if "out" not in call.options:
        raise InputError("--out is required: a .csv or .parquet file, a Delta folder or a table.")
    return describe(call.options["out"]) or ""
