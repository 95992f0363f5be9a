"""The gene table: how it is built, numbered and cut into blocks."""
