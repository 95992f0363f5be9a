"""Rows out of the store, to a file or a table, and never over an input."""
