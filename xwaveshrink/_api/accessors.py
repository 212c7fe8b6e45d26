"""The `.waveshrink` accessor. Each method calls the function of its name on the xarray object."""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from .decompose import decompose
from .denoise import denoise, posterior, threshold
from .fit import fit
from .plot import plot
from .to_zarr import to_zarr


def _delegate(function: Callable[..., Any]) -> Callable[..., Any]:
    """A method with the function's own signature and docstring."""

    @functools.wraps(function)
    def method(self: "_Accessor", *args: Any, **kwargs: Any) -> Any:
        return function(self._data, *args, **kwargs)

    return method


class _Accessor:
    def __init__(self, data: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._data = data

    denoise = _delegate(denoise)
    fit = _delegate(fit)
    posterior = _delegate(posterior)
    threshold = _delegate(threshold)


@xr.register_datatree_accessor("waveshrink")
class DataTreeAccessor(_Accessor):
    """Wavelet denoising of the variables in a tree's nodes."""


@xr.register_dataset_accessor("waveshrink")
class DatasetAccessor(_Accessor):
    """Wavelet denoising of a Dataset's variables."""

    plot = _delegate(plot)
    to_zarr = _delegate(to_zarr)


@xr.register_dataarray_accessor("waveshrink")
class DataArrayAccessor(_Accessor):
    """Wavelet denoising of an array."""

    decompose = _delegate(decompose)
    plot = _delegate(plot)
    to_zarr = _delegate(to_zarr)
