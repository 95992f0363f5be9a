"""What goes beyond the paper: greedy at any scale, refinement, the upper bound, the pages."""
