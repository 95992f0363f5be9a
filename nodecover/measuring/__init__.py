"""What a campaign caused: its forecast, its lift with an interval, and the next log to train on."""
