"""What a chain is given and what it carries from step to step, in standardised units."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import Array

# The columns of State.elements. The first three are an element's a, b and beta. PRECISION divides
# the prior variance of beta, and is random under the Cauchy prior. ANCHOR is the index of the
# sample to which the element's position is tied, or FREE.
SCALE, PLACE, COEFFICIENT, PRECISION, ANCHOR = range(5)
FREE = -1
BIRTH, DEATH, UPDATE = range(3)

_SCALARS = np.dtype(
    [
        ("count", np.int64),
        ("intercept", np.float64),
        ("noise_variance", np.float64),
        ("prior_variance", np.float64),
        ("residual_total", np.float64),  # This is the sum of the absolute residuals.
        ("residual_bound", np.float64),  # No absolute residual exceeds this.
    ]
)


class Model(NamedTuple):
    """The priors.

    The logarithm of a scale is uniform, for scales from 1 to `finest_scale`. A coefficient has the
    variance c / scale**2, where c is the state's `prior_variance`.
    """

    finest_scale: float
    cauchy: bool
    # This is the noise variance if that is known. If not, it is a guess worth one observation.
    noise_guess: float
    noise_known: bool
    # The number of elements has a negative binomial prior, to which these give a mean of 50.
    count_shape: float = 1.0
    count_success: float = 1 / 51
    anchored_share: float = 0.5
    # Tests set this to 0. The data then only steer the proposals, so a correct sampler must
    # reproduce the prior.
    likelihood_weight: float = 1.0


class State(NamedTuple):
    scalars: Array
    elements: Array
    residuals: Array
    proposed: Array
    accepted: Array


def empty_state(y: Array, model: Model) -> State:
    """A state with no elements. It has room for more than it would take to fit every sample."""
    scalars = np.zeros(1, _SCALARS)
    scalars["noise_variance"] = model.noise_guess if model.noise_known else 1.0
    scalars["prior_variance"] = 10.0
    scalars["residual_total"] = math.fsum(np.abs(y))
    scalars["residual_bound"] = np.abs(y).max()
    tally = np.zeros(3, np.int64)
    return State(scalars, np.zeros((y.size + 1000, 5)), y.copy(), tally, tally.copy())
