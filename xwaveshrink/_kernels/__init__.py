"""Transforms, summaries and noise estimates on plain arrays."""
