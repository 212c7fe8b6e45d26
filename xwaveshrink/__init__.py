"""Empirical Bayes wavelet denoising for labelled arrays."""

from ._version import __version__
from ._warnings import WaveshrinkWarning

__all__ = ["WaveshrinkWarning", "__version__"]
