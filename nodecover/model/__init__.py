"""Learn each link's probability with XGBoost, from a campaign's log (Eq. 3) or an activity log."""
