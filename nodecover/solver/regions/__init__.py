"""The solver's kernels on a graph that is spread over many tasks. Arrays only: no import of Spark.

A *region* is a share of the genes with their links: a small graph, on which the ordinary kernels
run. An *shard* has a share of the churned users, and tells each region what the others give them.
The driver sees a bounded number of *parcels* of genes, and decides between those. docs/regions.md has
the reasons.
"""
