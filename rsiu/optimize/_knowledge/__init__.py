"""Search by the knowledge gradient of a Gaussian process over the design and the inputs' parameters."""
