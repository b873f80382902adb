"""Road files of every format, as lines with classes, directions and speeds."""
