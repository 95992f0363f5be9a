"""The solver on a graph that is spread over many tasks. It works on arrays and does not import Spark.

A *region* is a share of the genes with their links: a small graph, on which the ordinary kernels run. A
*shard* holds a share of the churned users, and tells each region how the other regions cover them. The
driver sees a bounded number of *buckets* of similar genes, and decides between those. Start with
`rounds.py`; docs/regions.md gives the reasons for the design.
"""
