"""The kernels as Spark jobs: each reads the blocks in one task, and returns rows."""
