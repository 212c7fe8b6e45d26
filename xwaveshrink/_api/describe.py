"""The public function `describe`."""

import xarray as xr

from .._labelled.containers import nodes_of, split_fits
from .._labelled.findings import fits_in_words
from .._labelled.records import ATTRIBUTE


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
