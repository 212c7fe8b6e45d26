"""Thin fronts on the labelled functions: accessors, plots, the zarr store, the command line."""
