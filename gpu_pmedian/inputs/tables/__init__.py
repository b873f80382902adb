"""Any file or frame as a table: encodings, separators, sheets, GIS layers, numbers and columns."""
