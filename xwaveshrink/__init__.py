"""Empirical Bayes wavelet denoising for labelled arrays.

Importing this package adds the accessor ``.waveshrink`` to DataArray, Dataset and DataTree.
"""

from . import datasets, extending, sequence
from ._api import accessors as _accessors  # noqa: F401
from ._api.decompose import decompose, reconstruct
from ._api.denoise import denoise, posterior, threshold
from ._api.fit import describe, fit, open_fit
from ._api.plot import plot
from ._api.read import read
from ._api.to_zarr import to_zarr
from ._continuous import ContinuousDictionary
from ._methods import (
    ABWS,
    FDR,
    Adaptive,
    Auto,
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
from ._noise.options import Noise
from ._version import __version__ as __version__
from ._warnings import WaveshrinkWarning

__all__ = [
    "ABWS",
    "FDR",
    "Adaptive",
    "Auto",
    "BayesShrink",
    "BayesThresh",
    "BlockJS",
    "ContinuousDictionary",
    "EBayes",
    "Minimax",
    "Noise",
    "NormalMixture",
    "Robust",
    "Sure",
    "Universal",
    "WaveshrinkWarning",
    "datasets",
    "decompose",
    "denoise",
    "describe",
    "extending",
    "fit",
    "open_fit",
    "plot",
    "posterior",
    "read",
    "reconstruct",
    "sequence",
    "threshold",
    "to_zarr",
]
