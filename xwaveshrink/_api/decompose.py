"""The public functions `decompose` and `reconstruct`."""

from typing import Any

import xarray as xr

from .._checks import listed
from .._labelled import advice
from .._labelled.containers import select
from .._labelled.fit_labels import BAND
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Levels, Options, Sigma, Wavelet
from .._labelled.results import problems_of
from .._labelled.trees import VARIABLES, samples_of, tree_of
from .._labelled.values import keeps_attrs
from .calls import public


@public()
def decompose(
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
    fit: xr.Dataset | None = None,
    keep_attrs: bool | None = None,
) -> xr.DataTree:
    """The wavelet coefficients, labelled, with a node for each level.

    White noise has the same deviation at every level. Gaps are filled first, and `reconstruct`
    puts them back. Lazy input gives a lazy tree.

    Parameters
    ----------
    data : DataArray, NumPy or dask array, or Series
        Never modified.
    {dim}
    {options}
    {fit}
    {keep_attrs}

    Returns
    -------
    DataTree
        The nodes ``level_1`` (finest), ``level_2``, … and ``approximation`` hold ``coefficients``,
        labelled by where each is centred and by the level's ``scale`` (``<dim>_scale`` and
        ``wavelet_band`` for several dimensions). They may extend past the data's ends. The node
        ``original`` holds the data's coordinates. Given any of `method`, `noise`, `sigma`, `pool`
        or `fit`, each level also has ``shrunk``, ``sigma``, ``mad``, ``threshold`` and, for a
        Bayesian method, the ``probability`` of signal.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> tree = xws.datasets.signal("bumps").waveshrink.decompose("time", levels=3)
    >>> list(tree)
    ['level_1', 'level_2', 'level_3', 'approximation', 'original']
    """
    if isinstance(data, xr.Dataset | xr.DataTree):
        raise TypeError("decompose works on one DataArray; select a variable first")
    options = Options.of(locals() | {"across": None})
    (problem,) = problems_of(select(data, dim, None, options))
    problem = problem.unblended()
    if data.size == 0:
        raise ValueError(f"the data are empty, with the sizes {dict(data.sizes)}")
    if taken := [name for name in (*VARIABLES, BAND) if name in (*data.dims, *data.coords)]:
        raise ValueError(f"a decomposition uses the name {listed(taken)} itself; rename that")
    shrinks = any(option is not None for option in (method, noise, sigma, pool, fit))
    tree = tree_of(problem, problem.engine_fit() if shrinks else {}, keeps_attrs(keep_attrs))
    advice.warn_of_status(problem, [problem.status])
    return tree


def reconstruct(tree: xr.DataTree, *, shrunk: bool = False) -> xr.DataArray:
    """The samples that a decomposition's coefficients stand for, with their labels.

    Parameters
    ----------
    tree : DataTree
        A result of `decompose`. Its values may be edited and its batch dimensions sliced, and it
        may have been through a file. If it is lazy, so is the result.
    shrunk : bool, default False
        Use each level's ``shrunk`` in place of its ``coefficients``, as `denoise` does.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> signal = xws.datasets.signal("bumps")
    >>> tree = signal.waveshrink.decompose("time")
    >>> bool(abs(xws.reconstruct(tree) - signal).max() < 1e-9)
    True
    """
    if not isinstance(tree, xr.DataTree):
        raise TypeError(f"expected the DataTree that decompose returns, not {type(tree).__name__}")
    return samples_of(tree, shrunk)
