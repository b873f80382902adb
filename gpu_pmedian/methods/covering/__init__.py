"""Covering problems, in which a candidate either covers a demand point or does not. Their ties defeat `auto`."""
