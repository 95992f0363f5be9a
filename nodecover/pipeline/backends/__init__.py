"""Where the steps of `pipeline/steps.py` work: in memory, in one Spark task, or in regions."""
