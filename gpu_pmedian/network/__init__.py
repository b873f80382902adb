"""Road networks as plain arrays: topology, snapping, the grid rule, reduction and the contraction hierarchy."""
