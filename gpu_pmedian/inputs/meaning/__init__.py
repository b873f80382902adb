"""What the columns of a table mean. Each possible reading gathers evidence, and `weighing` decides among them."""
