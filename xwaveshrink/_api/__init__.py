"""The public functions and accessors, one file for each call."""
