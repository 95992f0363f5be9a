"""What a run found, in words and charts: for the terminal, a notebook and the report."""
