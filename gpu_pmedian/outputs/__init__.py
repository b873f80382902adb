"""Result files, maps and the report."""
