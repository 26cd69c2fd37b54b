"""Beyond the best mean: limits, the best few, a baseline, and every output's own mean."""
