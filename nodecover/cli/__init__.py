"""The command line: thin commands over the public API. Only a command that runs imports pyspark."""

import os
import sys
from collections.abc import Sequence

import click

from nodecover.cli.commands import commands
from nodecover.cli.terminal import as_json, explain_failure, message_of, stop_on_interrupt


def job(arguments: Sequence[str] | None = None) -> None:
    """Run a command for a scheduler. This returns or raises, and never exits.

    Databricks fails a task on `sys.exit(0)`, and takes a returned error code for success.
    """
    words = sys.argv[1:] if arguments is None else list(arguments)
    try:
        commands.main(words, "nodecover", standalone_mode=False)
    except Exception as error:
        if "--json" in words and not isinstance(error, BrokenPipeError):
            click.echo(as_json({"error": message_of(error)}))
        raise


def main() -> None:
    """Run a command for a shell. It exits with 0 on success, 2 for bad input, and otherwise 1."""
    stop_on_interrupt()
    try:
        job()
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        sys.exit(explain_failure(error, verbose="--verbose" in sys.argv))
