"""Compiled mathematics on arrays. Private.

Numba's cache goes stale when a callee in another file changes, so no kernel calls across files.
"""
