"""Inputs fitted to data of which some are only lower bounds. Private."""
