"""The search and proof methods, each written once against the backend protocol."""
