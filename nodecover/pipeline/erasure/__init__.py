"""Erase users from a store, so that no file holds their ids and every run keeps its figures."""
