"""Decodes OpenStreetMap files into lines and columns of tags. `../tags.py` says what the tags mean."""
