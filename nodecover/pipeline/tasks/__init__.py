"""Spark glue for the solver: stored blocks in, rows out. Nothing here decides."""
