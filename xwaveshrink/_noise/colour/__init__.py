"""σ for each band: how the noise is spread over scales and directions."""
