"""Questions about stored runs: what became of one user, and what changed between two runs."""
