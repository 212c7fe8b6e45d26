"""Sums of wavelets at free scales and positions, fitted to samples that lie on no grid."""

from .options import ContinuousDictionary

__all__ = ["ContinuousDictionary"]
