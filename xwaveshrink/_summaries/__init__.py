"""Small summaries of many coefficients, which are all that a fit sees of the data."""
