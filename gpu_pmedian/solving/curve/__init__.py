"""Several plans at once, along the values of `-p`, `--add` or `--budget`."""
