"""What the public functions share: their options' descriptions and spellings, and plain input."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

import xarray as xr

from .._labelled.plain import labelled_arguments, like_input

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = {
    "data": """data : DataArray, Dataset, DataTree, NumPy or dask array, Series or DataFrame
    Never modified. The columns of a DataFrame count as the variables of a Dataset.""",
    "dim": """dim : hashable or sequence of hashable, optional
    The dimensions to work along. Every other one is a batch dimension, with a fit for each
    position. It may be left out if only one is longer than 1, or if `fit` says which; pandas input
    is then taken along its index. For arrays and pandas, this and every other option takes the
    numbers of axes in place of names.""",
    "method": """method : str or method object, default "ebayes"
    "auto" is the most accurate, and learns the noise too. The others are "ebayes", "mixture",
    "bayesthresh", "abws", "robust", "universal", "minimax", "sure", "fdr", "blockjs",
    "bayesshrink", "adaptive" and "continuous", or an object such as ``EBayes(prior="cauchy")``.
    The defaults below are those of the others; `Auto` lists its own.""",
    "wavelet": """wavelet : str or pywt.Wavelet, default "sym4"
    Any discrete wavelet that reconstructs. "auto" blends four by their estimated risk.""",
    "levels": """levels : int or mapping, optional
    How many scales to shrink, up to log₂ n. Structure coarser than 2^levels samples is kept. A
    mapping such as ``{"z": 1, "y": 4, "x": 4}`` gives each dimension its own number: one that is
    left out gets its own default, and one with 0 is not filtered. By default, as many as the
    wavelet fits into the shortest dimension, but at most 8 for one dimension, 4 for two and 3 for
    more; ``method="auto"`` chooses for each dimension. A dimension of length 1 is ignored.""",
    "transform": """transform : {"stationary", "decimated"}, default "stationary"
    The translation-invariant transform is more accurate, and the decimated one is faster.""",
    "boundary": """boundary : {"reflect", "periodic", "linear"} or mapping, default "reflect"
    How the data go on past their ends: as in a mirror, from the other end, or along the trend at
    each end. "linear" is the same as "reflect" where the data show no clear trend, and is the
    default of ``method="auto"``. A mapping chooses by dimension, as in ``{"lon": "periodic"}``.""",
    "noise": """noise : str, Noise, DataArray or Dataset, default "white"
    "auto" learns the noise's colour, its strength and any mains hum, and "local" and "photon" do
    so for noise that changes along the data or grows with the signal. "poisson" is for plain
    counts, "speckle" for noise in proportion to the signal, and "glitches" also removes lone wild
    samples. "white", "correlated" and "per-level" are those colours at a constant strength. `Noise`
    has the details, and gives any other combination. A DataArray or Dataset is a sample of noise
    with no signal in it, from which σ is measured for each level and band; it is matched by label
    along batch dimensions, and may have any length along `dim`. For an array or pandas input, it
    may be of that kind too.""",
    "sigma": """sigma : float or DataArray, optional
    The noise's deviation, if known, in place of an estimate. A DataArray may span batch
    dimensions and ``wavelet_level``, and is matched by label. For a Dataset it may be a mapping
    from variable names to these. For an array or a DataFrame, it may hold one
    number for each series.""",
    "pool": """pool : hashable or sequence of hashable, optional
    Batch dimensions whose positions share one fit.""",
    "across": """across : hashable or sequence of hashable, optional
    Batch dimensions whose series carry related signals, such as electrodes, sweeps, frames or
    colours. Each series is then also estimated from its neighbours along them, and the estimated
    risk decides how much of that to use. It needs ``method="auto"``.""",
    "fit": """fit : Dataset, optional
    A result of `fit` or `open_fit`, to apply in one pass. It brings its own settings, and an
    option that conflicts with them is an error. Compute a lazy one before using it twice.""",
    "fill_gaps": """fill_gaps : bool, default False
    Return the estimate inside gaps of at most 2^levels samples along some dimension. Otherwise
    missing samples (NaN, infinite or masked) come back as NaN.""",
    "at": """at : array-like, optional
    For ``method="continuous"`` only: new labels along `dim` at which to evaluate the result.""",
    "variables": """variables : hashable or sequence of hashable, optional
    The variables of a Dataset or DataTree to work on. By default, every numeric one with all of
    `dim`, except CF bounds, grid mappings, cell measures and flags. The rest pass through.""",
    "keep_attrs": """keep_attrs : bool, optional
    Whether to keep the attributes that are still true. By default they are kept, unless
    xarray's option of this name is False.""",
}
_PARAMETERS["options"] = "\n".join(
    _PARAMETERS[name]
    for name in ("method", "wavelet", "levels", "transform", "boundary", "noise", "sigma", "pool")
)

_DIM = "dim=, which takes the names of dimensions, or the axes of a plain array"
# For each wrong spelling, the right option and how to write it.
_SPELLINGS = {
    "axis": ("dim", _DIM),
    "axes": ("dim", _DIM),
    "dims": ("dim", "dim={!r}"),
    "level": ("levels", "levels={!r}"),
    "hum": ("noise", "noise=xws.Noise(hum={!r})"),
}


def documented(function: Function) -> Function:
    """Expand each line such as `{dim}` in the docstring."""

    def expand(found: re.Match[str]) -> str:
        return textwrap.indent(_PARAMETERS[found[2]], found[1])

    function.__doc__ = re.sub(
        r"^( *)\{(\w+)\}$", expand, function.__doc__ or "", flags=re.MULTILINE
    )
    return function


def public(gives_same_kind: bool = False) -> Callable[[Function], Function]:
    """The function itself then sees only xarray data, and only its own options."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)

        @functools.wraps(documented(function))
        def call(*args: Any, **kwargs: Any) -> Any:
            for name in filter(_SPELLINGS.__contains__, kwargs):
                cure = _cure(name, kwargs[name], signature.parameters)
                raise TypeError(f"{function.__name__}() has no option {name}=; {cure}")
            data = args[0] if args else kwargs.get("data")
            if isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree):
                return function(*args, **kwargs)
            arguments = labelled_arguments(signature.bind(*args, **kwargs).arguments)
            result = function(**arguments)
            return like_input(data, arguments, result) if gives_same_kind else result

        return cast(Function, call)

    return decorate


def _cure(name: str, value: Any, parameters: Collection[str]) -> str:
    option, spelling = _SPELLINGS[name]
    if name == "hum" and isinstance(value, bool):
        value = "auto" if value else None
    where = "use" if option in parameters else "leave it out, or call denoise with"
    return f"{where} {spelling.format(value)}"
