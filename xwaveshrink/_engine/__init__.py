"""Summarise, fit and apply, in memory or as a dask graph."""
