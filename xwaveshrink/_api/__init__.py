"""The public functions and accessors."""
