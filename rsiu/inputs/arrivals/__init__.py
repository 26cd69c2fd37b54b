"""Arrivals whose rate repeats each period. Private."""
