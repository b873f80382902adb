"""One run: from a request to a task, through a method, to a checked outcome."""
