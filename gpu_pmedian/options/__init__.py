"""Every option, defined once. The commands, the Python keywords and their checks all follow from here."""
