"""Whole arrays of coefficients, level by level, for `decompose` and `reconstruct`."""
