"""`--cache`: steps whose results are kept in a folder, under a digest of everything that they were made from."""
