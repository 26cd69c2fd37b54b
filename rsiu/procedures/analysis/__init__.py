"""Procedures that measure error instead of choosing a design. Private."""
