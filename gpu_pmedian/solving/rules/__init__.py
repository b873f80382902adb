"""The rules of a commission, a file for each, and what is said when they cannot all be met."""
