"""From the lines of a road file and the places on them to a problem."""
