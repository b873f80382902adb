"""Finding good sites: greedy and swaps. Nothing here proves anything."""
