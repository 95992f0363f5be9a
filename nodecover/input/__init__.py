"""From the user's input to clean links: bytes to batches, cells to values, rows to a graph."""
