"""What `doctor` reports about this machine."""
