"""A run's steps in order: its start or resume, its generations, and its result."""
