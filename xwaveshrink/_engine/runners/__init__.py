"""How regions are scheduled: on threads in memory, or as a dask graph."""
