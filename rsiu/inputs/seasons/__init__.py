"""Inputs whose draws cycle through seasons. Private."""
