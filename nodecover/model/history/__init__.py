"""Learn each link's probability of a reunion from the earlier days of an activity log."""
