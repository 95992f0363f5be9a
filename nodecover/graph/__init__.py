"""From rows of input to the gene table, and the operations on it that every method shares."""
