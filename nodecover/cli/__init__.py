"""The command line: thin commands over the public API. Only a command that runs imports pyspark."""

import os
import sys
from collections.abc import Sequence

import click

from nodecover.cli.commands import commands
from nodecover.cli.terminal import explain_failure, stop_on_interrupt


def job(arguments: Sequence[str] | None = None) -> None:
    """The entry point for a scheduler. It returns or raises, and never exits.

    Databricks fails a task on `sys.exit(0)`, and takes a returned error code for success.
    """
    commands.main(
        sys.argv[1:] if arguments is None else list(arguments), "nodecover", standalone_mode=False
    )


def main() -> None:
    """The entry point for a shell: exit 0 on success, 2 for bad input or options, 1 otherwise."""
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
