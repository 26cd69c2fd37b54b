"""Inputs fitted to a list of like observations, independent or not. Private."""
