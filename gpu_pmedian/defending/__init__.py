"""What a plan is defended with: what each site is worth, where else it could stand, and the next-best plans."""
