"""What is sent: each chosen user's list of friends, less the control group."""
