"""Where tiles live: all in memory, partly recomputed, or on a cluster."""
