"""What is sent and what it caused: the lists, the holdout, cool-downs and the lift."""
