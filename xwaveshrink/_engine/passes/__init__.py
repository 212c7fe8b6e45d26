"""What is computed from one region of the data."""
