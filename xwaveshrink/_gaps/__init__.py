"""Filling gaps, and allowing for the fill in the coefficients."""
