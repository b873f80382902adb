"""Ready costs, and the benchmark formats of the literature."""
