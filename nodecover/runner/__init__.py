"""A run from start to end: it reads and writes the store, and calls the algorithms between."""
