"""What filled gaps do to the noise of the coefficients around them."""

import numpy as np

from .._jit import Array
from .._wavelets.boxes import Layout
from .._wavelets.transform import Band, Transform

# A coefficient counts in a fit while less of its filter's energy than this lies on gaps. A fill
# takes noise out of fine levels in a way that depends on the pattern, so they need cleaner ones.
_FINE_LIMIT, _COARSE_LIMIT = 0.2, 0.6


def noise_factors(transform: Transform, shares: Array, layout: Layout) -> Array:
    """Each coefficient's noise deviation over σ, given the share of its energy that is on gaps.

    The formula is exact at coarse levels for samples missing at random and bridged by lines.
    """
    factors = np.ones_like(shares)
    for index, band in enumerate(transform.bands):
        growth = _growth(transform, band)
        share = np.minimum(layout.flat(shares, index), _limit(growth))
        np.sqrt(1 + growth * share / (1 - share), out=layout.flat(factors, index))
    return factors


def scale(values: Array, factors: Array, layout: Layout, operation: np.ufunc) -> None:
    """Multiply or divide in place, band by band: the padding between bands holds anything."""
    for index in range(len(layout.boxes)):
        part = layout.flat(values, index)
        operation(part, layout.flat(factors, index), out=part)


def leave_out(transform: Transform, coefficients: Array, shares: Array, layout: Layout) -> None:
    """Set to NaN the coefficients that owe too much to the fill to count in a fit."""
    for index, band in enumerate(transform.bands):
        spoilt = layout.flat(shares, index) > _limit(_growth(transform, band))
        layout.flat(coefficients, index)[spoilt] = np.nan


def _growth(transform: Transform, band: Band) -> float:
    """The variance gained, per unit of energy, when a sample is the mean of its neighbours."""
    if transform.bank is None:
        return 0.0
    likeness = sum(each.correlation for each in transform.profiles(band))
    return (0.5 + 2 * likeness) / transform.ndim - 1


def _limit(growth: float) -> float:
    return _FINE_LIMIT if growth < 0 else _COARSE_LIMIT
