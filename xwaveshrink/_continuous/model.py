"""What a chain is given and what it carries from step to step, in standardised units."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import Array

# Columns of State.elements: a, b, beta and lambda, then the sample it is tied to or FREE.
SCALE, PLACE, COEFFICIENT, PRECISION, ANCHOR = range(5)
FREE = -1
BIRTH, DEATH, UPDATE = range(3)

_SCALARS = np.dtype(
    [
        ("count", np.int64),
        ("intercept", np.float64),
        ("noise_variance", np.float64),
        ("prior_variance", np.float64),
        ("residual_total", np.float64),  # The sum of |residual|,
        ("residual_bound", np.float64),  # and a number that no |residual| exceeds.
    ]
)


class Model(NamedTuple):
    """The priors. Scales are log-uniform from 1; a coefficient's variance is c / scale**2."""

    finest_scale: float
    cauchy: bool
    # The noise variance has the prior of one observation of this variance, unless it is known.
    noise_guess: float
    noise_known: bool
    # The negative binomial prior of the number of elements; these give it the mean 50.
    count_shape: float = 1.0
    count_success: float = 1 / 51
    anchored_share: float = 0.5
    # At 0 the data steer the proposals only, so the jumps must reproduce the prior.
    likelihood_weight: float = 1.0


class State(NamedTuple):
    scalars: Array
    elements: Array
    residuals: Array
    proposed: Array
    accepted: Array


def empty_state(y: Array, model: Model) -> State:
    """Start with no elements, and room for more than could interpolate the data."""
    scalars = np.zeros(1, _SCALARS)
    scalars["noise_variance"] = model.noise_guess if model.noise_known else 1.0
    scalars["prior_variance"] = 10.0
    scalars["residual_total"] = math.fsum(np.abs(y))
    scalars["residual_bound"] = np.abs(y).max()
    tally = np.zeros(3, np.int64)
    return State(scalars, np.zeros((y.size + 1000, 5)), y.copy(), tally, tally.copy())
