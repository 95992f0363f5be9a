"""Cells to values: ids, numbers, times and meanings, each as a function on Arrow arrays."""
