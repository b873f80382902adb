"""Topology, snapping, the candidate rule, reduction and the contraction hierarchy."""
