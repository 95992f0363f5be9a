"""Each link's chance of a reunion, learned from the earlier days of an activity log."""
