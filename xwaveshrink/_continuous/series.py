"""One series: made ready for the sampler, in standard units, and run as one chain."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._jit import Array
from .elements import Table, add_elements
from .model import COEFFICIENT, Model, empty_state
from .moves import SWEEP, advance
from .options import ContinuousDictionary

FEWEST_POSITIONS = 4
_LEAST_NOISE = 1e-7

_DRAWS_IN_ALL = 1000
_FEWEST_DRAWS_PER_CHAIN = 250
# Ctrl-C cannot interrupt compiled code, so each call to it is kept short. This limits the product
# of its steps and the number of samples.
_WORK_PER_CALL = 20_000_000


@dataclass(frozen=True)
class Series:
    """Samples `y` with a mean of 0, at sorted positions `x` from 0 to 1.

    `first` and `span` turn `x` back into the data's units, and `centre` and `spread` turn `y`.
    """

    x: Array
    y: Array
    first: float
    span: float
    centre: float
    spread: float
    sigma: float  # This is in the data's units, and is NaN unless it is known.

    @property
    def n_positions(self) -> int:
        return int(np.count_nonzero(np.diff(self.x))) + min(self.x.size, 1)

    @property
    def can_be_sampled(self) -> bool:
        return self.n_positions >= FEWEST_POSITIONS and self.spread > 0

    def to_unit(self, positions: Array) -> Array:
        """Put positions on the scale of `x`. Those outside the samples' range become NaN."""
        x = (positions - self.first) / (self.span or 1)
        return np.where((x >= 0) & (x <= (1 if self.span else 0)), x, np.nan)


def check_sigma(sigma: Array) -> None:
    if np.any((sigma <= 0) | np.isinf(sigma)):
        raise ValueError("sigma must be finite and above 0; leave it out to have it estimated")


def standardise(positions: Array, values: Array, sigma: float) -> Series:
    check_sigma(np.asarray(sigma))
    seen = np.isfinite(positions) & np.isfinite(values)
    x, y = positions[seen], values[seen].astype(np.float64)
    if x.size == 0:
        return Series(x, y, math.nan, math.nan, math.nan, math.nan, sigma)
    # Ties are ordered by value, so that the order of the input cannot matter.
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    span = x[-1] - x[0]
    # Dividing first stops the squares from overflowing, and makes a constant's spread exactly 0.
    size = np.abs(y).max() or 1.0
    centre = np.mean(y / size) * size
    spread = np.fmax(np.std(y / size) * size, sigma)
    return Series(
        (x - x[0]) / (span or 1), (y - centre) / (spread or 1), x[0], span, centre, spread, sigma
    )


def choose_model(series: Series, prior: str) -> Model:
    gaps = np.diff(series.x)
    n = series.n_positions
    # The finest scale is n/2 on an even grid. Samples that crowd together can show finer detail.
    finest = np.clip(0.5 / np.quantile(gaps[gaps > 0], 0.25), n / 2, 100 * n)
    known = not math.isnan(series.sigma)
    noise = series.sigma / series.spread if known else _guess_noise(series.y)
    return Model(float(finest), prior == "cauchy", float(max(noise, _LEAST_NOISE)) ** 2, known)


def _guess_noise(y: Array) -> float:
    return float(1.4826 * np.median(np.abs(np.diff(y))) / math.sqrt(2))


@dataclass(frozen=True)
class Draws:
    """A chain's draws, each stored as its elements so that it can be evaluated anywhere."""

    elements: Array
    counts: Array
    intercepts: Array
    noise_variances: Array
    mean_squares: Array
    proposed: Array
    accepted: Array

    def curves(self, table: Table, x: Array) -> Array:
        """Evaluate each draw, as a row, at the sorted `x`."""
        curves = np.repeat(self.intercepts[:, None], x.size, axis=1)
        add_elements(table, x, self.elements, np.cumsum(self.counts), curves)
        return curves


def run_chain(
    series: Series,
    table: Table,
    method: ContinuousDictionary,
    chain: int,
    report: Callable[[int], None] = lambda steps: None,
) -> Draws | None:
    """Run one chain, or return None if the series has nothing to sample.

    `report` is called with the number of steps just made, and may raise to stop the chain.
    """
    sweeps = method.steps // SWEEP
    if not series.can_be_sampled:
        report(sweeps * SWEEP)
        return None
    model = choose_model(series, method.prior)
    state = empty_state(series.y, model)
    # Every series gets the same random numbers, so its answer is the same alone as among others.
    random = np.random.default_rng(np.random.SeedSequence(method.seed, spawn_key=(chain,)))
    longest = max(1, _WORK_PER_CALL // (SWEEP * max(series.x.size, 200)))

    def run(count: int) -> None:
        for done in range(0, count, longest):
            part = min(longest, count - done)
            advance(table, series.x, model, state, random, part)
            report(part * SWEEP)

    kept = sweeps // 2
    n_draws = min(kept, max(_DRAWS_IN_ALL // method.chains, _FEWEST_DRAWS_PER_CHAIN))
    run(sweeps - kept)
    state.proposed[:] = state.accepted[:] = 0
    elements, scalars, mean_squares = [], [], []
    for draw in range(n_draws):
        run((draw + 1) * kept // n_draws - draw * kept // n_draws)
        elements.append(state.elements[: state.scalars["count"][0], : COEFFICIENT + 1].copy())
        scalars.append(state.scalars.copy())
        mean_squares.append(np.mean(state.residuals**2))
    trace = np.concatenate(scalars)
    return Draws(
        np.concatenate(elements),
        trace["count"],
        trace["intercept"],
        trace["noise_variance"],
        np.array(mean_squares),
        state.proposed,
        state.accepted,
    )
