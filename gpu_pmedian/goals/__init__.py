"""What is minimised, a file for each question, and how it is put to the methods."""
