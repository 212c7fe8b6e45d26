"""Wavelet transforms of plain arrays."""
