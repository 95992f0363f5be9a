"""The commands. Importing a module registers its own."""

from nodecover.cli.commands import data, learning, measuring, planning, running, stored, support  # noqa: F401
from nodecover.cli.registry import commands

__all__ = ["commands"]
