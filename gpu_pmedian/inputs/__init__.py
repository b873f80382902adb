"""Files to plain arrays and tables: the only place that knows formats."""
