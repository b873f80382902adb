"""Demand points, candidates and lists of sites."""
