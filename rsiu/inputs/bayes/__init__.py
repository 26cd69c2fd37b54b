"""Input models that put probabilities on the parameters: posteriors and scenarios. Private."""
