"""Puts what was read together into a problem."""
