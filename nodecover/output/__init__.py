"""What a run found, as its user gets it: the summary, the report, explanations and exports."""
