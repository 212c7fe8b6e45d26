"""Dimensions, coordinates, attributes and options: everything that knows xarray."""
