"""Write rows to a file or a table, and never over an input."""
