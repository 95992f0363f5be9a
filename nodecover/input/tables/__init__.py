"""Bytes to batches: any table that a user has, with its broken rows marked rather than lost."""
