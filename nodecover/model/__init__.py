"""Eq. 3: learn each link's probability from a campaign's log, with XGBoost."""
