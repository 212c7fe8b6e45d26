"""The public function `fit`."""

from typing import Any

import xarray as xr

from .._labelled.containers import Variables, select
from .._labelled.dispatch import fit_items
from .._labelled.levels import Levels
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Options, Sigma, Wavelet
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
