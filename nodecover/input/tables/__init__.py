"""Read any table that a user has as Arrow batches. Broken rows are marked, and never lost."""
