"""The solver: NumPy and Numba only, with no import of Spark.

Everything here stops by counting work, never by the clock, so it repeats exactly.
"""
