"""Dates, times of day and durations: the one place where they are parsed, for files and for data in memory."""
