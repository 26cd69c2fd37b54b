"""Distributions to draw from, and the families that can be fitted. Private."""

# Importing a family registers it.
from rsiu.inputs.families import continuous, discrete, empirical, multivariate  # noqa: F401
