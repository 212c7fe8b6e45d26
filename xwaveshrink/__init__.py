"""Empirical Bayes wavelet denoising for labelled arrays.

Importing this package adds the accessor ``.waveshrink`` to DataArray, Dataset and DataTree.
"""

from . import datasets, sequence
from ._continuous import ContinuousDictionary
from ._front import accessors as _accessors  # noqa: F401
from ._front.plots import plot
from ._front.store import open_fit, to_zarr
from ._labelled.decomposition import decompose, reconstruct
from ._labelled.denoising import denoise, fit, posterior
from ._labelled.thresholding import threshold
from ._methods import (
    ABWS,
    FDR,
    Adaptive,
    BayesShrink,
    BayesThresh,
    BlockJS,
    EBayes,
    Minimax,
    NormalMixture,
    Robust,
    Sure,
    Universal,
)
from ._version import __version__ as __version__
from ._warnings import WaveshrinkWarning

__all__ = [
    "ABWS",
    "FDR",
    "Adaptive",
    "BayesShrink",
    "BayesThresh",
    "BlockJS",
    "ContinuousDictionary",
    "EBayes",
    "Minimax",
    "NormalMixture",
    "Robust",
    "Sure",
    "Universal",
    "WaveshrinkWarning",
    "datasets",
    "decompose",
    "denoise",
    "fit",
    "open_fit",
    "plot",
    "posterior",
    "reconstruct",
    "sequence",
    "threshold",
    "to_zarr",
]
