"""A run's steps in order, from its input to its result; and its audit and erasure."""
