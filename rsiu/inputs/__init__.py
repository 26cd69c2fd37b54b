"""Input models: families, fitting and diagnostics. Private."""

# Importing a family registers it.
from rsiu.inputs import continuous, discrete, empirical, multivariate  # noqa: F401
