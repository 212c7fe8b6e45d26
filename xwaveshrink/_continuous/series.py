"""One series made ready for the sampler: gaps dropped, sorted, and in standard units."""

import math
from dataclasses import dataclass

import numpy as np

from .._jit import Array
from .model import Model

FEWEST_POSITIONS = 4
_LEAST_NOISE = 1e-7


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
