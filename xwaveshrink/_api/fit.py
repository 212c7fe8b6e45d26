"""The public functions for fits: `fit`, `open_fit` and `describe`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from .._labelled.advice import fits_in_words
from .._labelled.containers import Variables, nodes_of, select, split_fits
from .._labelled.dispatch import fit_items
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Levels, Options, Sigma, Wavelet
from .._labelled.records import ATTRIBUTE
from .._store import fits
from .._store.folder import StoreLike
from .calls import public


@public()
def fit(
    data: Any,
    dim: Dims | None = None,
    *,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: Levels | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: AnyNoise | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    across: Dims | None = None,
    fit: xr.Dataset | xr.DataTree | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Any:
    """Learn the noise and the method's parameters, to inspect, store or reuse with ``fit=``.

    Lazy input gives a lazy fit. With ``transform="none"`` it is the fit that `threshold` makes.

    Parameters
    ----------
    {data}
    {dim}
    {options}
    {across}
    fit : Dataset, optional
        An earlier fit, which comes back checked against the data and in the order of their labels.
    {variables}
    keep_attrs : bool, optional
        Whether the fit also takes the data's attributes. By default it does not.

    Returns
    -------
    Dataset or DataTree
        Over the batch dimensions and ``wavelet_level`` (1 is finest); also ``wavelet_band`` for
        several dimensions, and ``wavelet_name`` for a blend. It holds ``sigma``, ``mad`` (the
        level's own robust deviation), ``n_coefficients``, ``threshold`` (in the data's units; NaN
        if the rule has none), ``status`` (CF flags), the method's parameters, and for a blend its
        weights ``blend``. Unless the noise is plain "white" it holds ``noise_share``, the share of
        the variance that was taken for noise, and where they were looked for, ``hum`` (in Hz, or
        NaN), ``strength`` (CF flags), ``gain`` and ``floor``. For a Dataset these are named
        ``<name>_sigma`` and so on, and a DataTree gives a tree of such fits. A DataFrame
        counts as a Dataset, and the axes of an array are named ``dim_0``, ``dim_1`` and so on.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> noisy = xws.datasets.signal("heavisine") + xws.datasets.noise(sigma=2.0)
    >>> learned = noisy.waveshrink.fit("time")
    >>> round(float(learned.sigma[0]))
    2
    """
    options = Options.of(locals())
    fits = fit_items(data, select(data, dim, variables, options))
    if keep_attrs:
        fits.attrs = data.attrs | fits.attrs
    return fits


def open_fit(
    store: StoreLike,
    *,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The fit that `to_zarr` kept in a store, in memory and ready for ``fit=``.

    Parameters
    ----------
    store : path, URL or zarr store
        It may be incomplete, if its fit was finished.
    group, storage_options : optional
        As they were given to `to_zarr`.

    Raises
    ------
    ValueError
        If the store has no fit, or is of a newer format than this release reads.
    """
    return fits.read(store, group, storage_options).load()


def describe(fit: xr.Dataset | xr.DataTree) -> str:
    """Say in a few plain sentences what a fit found of the noise, and what it found amiss.

    Parameters
    ----------
    fit : Dataset or DataTree
        A result of `fit` or `open_fit`. A lazy one is computed. Of many series the median one is
        described; select from the fit to describe a particular one.

    Returns
    -------
    str
        A line for each variable. The wording is for people, and may change.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> print(xws.describe(xws.fit(xws.datasets.noise(), sigma=1.0)))
    The noise is white, with a standard deviation of 1.
    """
    fits = {
        f"{path}/{name or ''}".strip("/"): part
        for path, node in nodes_of(fit).items()
        if ATTRIBUTE in node.attrs
        for name, part in split_fits(node.compute()).items()
    }
    if not fits or not all({"sigma", "status"} <= set(part) for part in fits.values()):
        raise TypeError(
            f"describe needs the whole result of fit or open_fit, and this {type(fit).__name__} "
            "is not one; write describe(xws.fit(data, ...))"
        )
    return "\n".join(fits_in_words(fits))
