"""Reusing runs and posterior draws, by likelihood ratios."""
