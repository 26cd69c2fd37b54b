"""Problems, and the runners that answer requests for replications. Private."""
