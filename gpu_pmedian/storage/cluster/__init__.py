"""Work on a Dask cluster. Scheduling, transport and recovery are all left to Dask."""
