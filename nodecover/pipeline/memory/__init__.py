"""The input and the graph of a plan, which are held in this process."""
