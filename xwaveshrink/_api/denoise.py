"""The public function `denoise`."""

from typing import cast

import xarray as xr
from numpy.typing import ArrayLike

from .._engine import Shrink
from .._labelled.containers import Data, Variables, select
from .._labelled.dispatch import shrink_data
from .._labelled.levels import Levels
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Options, Sigma, Wavelet
from .calls import public


@public(gives_same_kind=True)
def denoise(
    data: Data,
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
    fill_gaps: bool = False,
    at: ArrayLike | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Data:
    """Remove noise by shrinking wavelet coefficients, with thresholds learned from the data.

    Lazy input gives a lazy result, and no chunking changes it.

    Parameters
    ----------
    {data}
    {dim}
    {options}
    {across}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}

    Returns
    -------
    same kind as `data`
        With the input's dimensions, coordinates, names and chunks. float16 and float32 give
        float32, other real types give float64, and complex data stay complex. The attribute
        ``waveshrink`` records the settings.

    Warns
    -----
    WaveshrinkWarning
        If a coordinate is uneven or is text, `sigma` is far too large, the noise looks coloured, or
        the data are mostly flat. Lazy input cannot warn of what depends on its values: `describe`
        its `fit`.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> truth = xws.datasets.signal("doppler")
    >>> noisy = truth + xws.datasets.noise(sigma=1.0)
    >>> clean = noisy.waveshrink.denoise("time")
    >>> bool(((clean - truth) ** 2).mean() < 0.2)
    True
    """
    options = Options.of(locals())
    items = select(data, dim, variables, options)
    return cast(Data, shrink_data(data, items, Shrink(fill_gaps), at, keep_attrs))
