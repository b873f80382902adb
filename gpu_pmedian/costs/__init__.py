"""Where costs come from, and how their tiles are kept."""
