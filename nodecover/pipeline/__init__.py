"""A run's steps from its input to its result, and the audit and erasure of stored runs."""
