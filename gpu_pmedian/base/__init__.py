"""What every layer uses: arrays, errors, compilation, memory, threads and the data model."""
