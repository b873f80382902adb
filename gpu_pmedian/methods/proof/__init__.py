"""Proving how good sites are: the Lagrangian bound, and closing the gap that it leaves."""
