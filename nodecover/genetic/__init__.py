"""The paper's genetic algorithm, as transformations of the gene table's packed bits."""
