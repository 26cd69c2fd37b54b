"""Comparison on what is in hand: one batch of data, or a table of outputs. Private."""
