"""Spending a budget on runs and on data. Private."""
