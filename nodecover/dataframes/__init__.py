"""Plumbing that knows nothing of graphs: Python tasks, ranking, randomness, jobs side by side."""
