"""Districts, and the areas in which sites may or may not stand."""
