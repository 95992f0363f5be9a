"""Compiled solvers for a problem that fits in one task.

They know nothing of Spark, and stop by counting work, never by the clock, so they repeat exactly.
"""
