"""Input error that no parameter carries: the influence of single observations, and the bootstrap. Private."""
