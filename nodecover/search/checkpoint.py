"""How a long search saves its steps without knowing where."""

from collections.abc import Callable

from pyspark.sql import DataFrame

Keep = Callable[[int, DataFrame], DataFrame]
"""`keep(step, rows)` stores the rows and returns them as read back.

A step that is already stored is not computed again. So a search resumes by running from the top:
its finished steps cost a read each. Nothing is ever cached, which serverless compute forbids.
"""
