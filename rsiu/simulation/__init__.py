"""Problems, random streams, gradients and the runners that call the simulator. Private."""
