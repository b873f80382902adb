"""The gpu-pmedian command: parsing and printing only."""
