"""Inputs that are known exactly. Private."""
