"""Where tiles live: all in memory, computed on demand, or on a cluster."""
