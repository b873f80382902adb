"""What a cost is: along roads, in a straight line, or from a matrix."""
