"""The reader. It turns bytes into batches, cells into values, and rows into a graph's links."""
