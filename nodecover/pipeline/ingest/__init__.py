"""From the user's input to a stored graph: who takes part, and what is refused."""
