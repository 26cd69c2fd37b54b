"""The regime-switching input model and its sampler. Private."""
