"""Run the solver in Spark tasks: stored blocks go in, and rows come out. Nothing here decides."""
