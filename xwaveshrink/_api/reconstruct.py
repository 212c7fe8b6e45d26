"""The public function `reconstruct`."""

import xarray as xr

from .._labelled.trees import samples_of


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
