"""Running a call with `method="continuous"`, which has no transform and no fit."""

from typing import Any

import pywt
import xarray as xr

from .._checks import listed
from .._continuous import ContinuousDictionary
from .._engine import Shrink
from .._wavelets.bank import Bank
from .containers import Item
from .levels import usable_dims
from .matching import known_sigma
from .methods import describe_method, method_of
from .results import labelled
from .uneven import sample_posterior
from .values import Values


def is_continuous(items: list[Item]) -> bool:
    """Whether the call asks for this method. All the items of a call have the same one."""
    return isinstance(method_of(items[0].options.method), ContinuousDictionary)


def sample_item(item: Item, shrink: Shrink, at: Any, keep_attrs: bool | None) -> xr.Dataset:
    """Check the options, fit each series of one variable, and label the outputs."""
    options, method = item.options, method_of(item.options.method)
    assert isinstance(method, ContinuousDictionary)
    for name in ("levels", "transform", "boundary", "noise", "pool", "across", "fit"):
        value = getattr(options, name)
        if value is not None and not (
            name == "noise" and isinstance(value, str) and value == "white"
        ):
            raise ValueError(
                f"{name}= has no meaning for method='continuous', which fits each series on its "
                "own, at free scales and under white noise; leave it out"
            )
    dims = usable_dims(item.dims, item.array.sizes)
    if len(dims) > 1:
        raise ValueError(f"method='continuous' works along one dimension, not {listed(dims)}")
    if isinstance(options.wavelet, str) and options.wavelet == "auto":
        raise ValueError("wavelet='auto' has no meaning for method='continuous'; name one wavelet")
    wavelet = "sym8" if options.wavelet is None else options.wavelet
    bank, values = Bank.of(wavelet), Values.of(item.array)
    array, sigma = values.array.astype(values.dtype), options.sigma
    if sigma is not None:
        batch = {dim: size for dim, size in array.sizes.items() if dim not in dims}
        sigma = known_sigma(sigma, values, batch, array.indexes)
    found = sample_posterior(
        array,
        dims[0],
        method=method,
        wavelet=wavelet if isinstance(wavelet, pywt.Wavelet) else pywt.Wavelet(bank.name),
        sigma=sigma,
        coverage=shrink.coverage or 0.95,
        at=at,
        fill_gaps=shrink.fill_gaps,
    )
    outputs = {
        name: found.variables[name]
        for name in (found.data_vars if shrink.coverage else ["estimate"])
    }
    description = {
        "dim": [str(dims[0])],
        "method": describe_method(method),
        "wavelet": bank.name,
    }
    coords = found.drop_vars(
        [name for name in found.coords if name not in item.array.coords]
    ).coords
    return labelled(values, outputs, description, shrink, keep_attrs, coords)
