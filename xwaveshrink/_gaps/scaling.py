"""What filled gaps do to the noise of the coefficients around them."""

import numpy as np

from .._jit import Array
from .._wavelets.boxes import Layout
from .._wavelets.transform import Band, Transform

# A coefficient counts in a fit only if less than this share of its filter's energy lies on gaps.
# At fine levels, a fill removes noise in a way that depends on the pattern of the gaps, so the
# limit there is stricter.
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
    """Multiply or divide in place. The padding between bands is uninitialised, and is skipped."""
    for index in range(len(layout.boxes)):
        part = layout.flat(values, index)
        operation(part, layout.flat(factors, index), out=part)


def leave_out(transform: Transform, coefficients: Array, shares: Array, layout: Layout) -> None:
    """Set to NaN the coefficients that owe too much to the fill to count in a fit."""
    for index, band in enumerate(transform.bands):
        spoilt = layout.flat(shares, index) > _limit(_growth(transform, band))
        layout.flat(coefficients, index)[spoilt] = np.nan


def _growth(transform: Transform, band: Band) -> float:
    """How a coefficient's variance changes, per unit of its filter's energy that lies on gaps.

    A filled sample is about the mean of its neighbours. That adds variance where neighbouring taps
    are alike, as at coarse levels, and takes it away where they alternate, as at fine ones.
    """
    if transform.bank is None:
        return 0.0
    likeness = sum(each.correlation for each in transform.profiles(band))
    return (0.5 + 2 * likeness) / transform.ndim - 1


def _limit(growth: float) -> float:
    return _FINE_LIMIT if growth < 0 else _COARSE_LIMIT
