"""Input models: fitting, its checks, and what the procedures ask of a model. Private."""
