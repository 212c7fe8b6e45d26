"""What series, or the patches of an image, can learn from each other, on plain arrays."""
