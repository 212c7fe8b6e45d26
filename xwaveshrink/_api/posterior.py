"""The public function `posterior`."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from .._checks import check_number
from .._engine import Shrink
from .._labelled.containers import Data, Variables, select
from .._labelled.dispatch import shrink_data
from .._labelled.levels import Levels
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Options, Sigma, Wavelet
from .calls import public


@public(gives_same_kind=True)
def posterior(
    data: Data,
    dim: Dims | None = None,
    *,
    coverage: float = 0.95,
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
    fill_gaps: bool = False,
    at: ArrayLike | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Any:
    """The result of `denoise`, with its posterior deviation and a band around it.

    The band is the estimate plus or minus a normal quantile times the deviation. It is pointwise,
    and takes the fitted parameters as known, so it covers less at sharp features than on average.
    For ``method="continuous"`` it is made of posterior quantiles.

    Parameters
    ----------
    {data}
    {dim}
    coverage : float, default 0.95
        The band's probability, between 0 and 1.
    {options}
    {across}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}

    Returns
    -------
    Dataset, DataTree or DataFrame
        For one array or Series, the variables ``estimate``, ``sd``, ``lower`` and ``upper``.
        Otherwise each variable is replaced by its estimate, beside ``<name>_sd``, ``<name>_lower``
        and ``<name>_upper``. If the noise model lets the strength vary, ``noise_sd`` is the
        deviation of the noise at each sample. ``method="continuous"`` adds the sampler's
        diagnostics. pandas input gives a DataFrame, and a NumPy or dask array gives a Dataset.

    Raises
    ------
    ValueError
        If the method is a classical rule, which has no posterior.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> noisy = xws.datasets.signal("bumps") + xws.datasets.noise()
    >>> list(noisy.waveshrink.posterior("time", coverage=0.9))
    ['estimate', 'sd', 'lower', 'upper']
    """
    options = Options.of(locals())
    items = select(data, dim, variables, options)
    shrink = Shrink(fill_gaps, check_number("coverage", coverage, 0, 1))
    return shrink_data(data, items, shrink, at, keep_attrs)
