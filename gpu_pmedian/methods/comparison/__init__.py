"""The methods that the density study compares: annealing, a genetic algorithm, and SCIP alone."""
