"""One run with capacities, from the options to a checked outcome."""
