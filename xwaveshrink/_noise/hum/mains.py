"""Mains hum: whether a series has any, and what it is at each sample.

A series is cut into overlapping stretches of two seconds, on a grid that depends only on its
length. Each stretch is analysed by itself: its spectrum shows the exact frequency and the harmonics
that stand out, and those are fitted with amplitudes and phases that may change slowly. The fits of
neighbouring stretches are then faded into each other. A stretch is always computed whole and in the
same way, so the result is the same to the last bit on any chunks.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._jit import Array, kernel
from .fit import examine, fit_hum
from .lines import CLEARANCE
from .spectra import hann, prepare, spectrum

NOMINAL = (50.0, 60.0)  # in Hz

_SECONDS = 2.0  # Mains keeps its frequency for about this long.
_FEWEST_CYCLES = 20
_SURVEYED = 4  # stretches of each series
_BATCH = 2**16  # Samples are analysed in batches that stay in the cache.
# Evidence is on the scale of a log likelihood ratio. Noise gives a stretch less than the first on
# average. What the stretches have beyond that is added up, and must exceed the second.
_BY_CHANCE = 2.0
_CONVINCING = 14.0


@dataclass(frozen=True)
class Mains:
    """How to find and follow hum in series of one length and sampling rate.

    The `samples` of both calls have a row for each series, and NaN or infinity in gaps. Their first
    column has the index `start`, and they cover `core` and `reach` more on each side, as far as the
    series goes.
    """

    rate: float  # samples per second
    frequency: float | None  # in Hz; None looks for 50 or 60
    length: int  # of the whole series

    @property
    def is_possible(self) -> bool:
        """Whether hum can be found and followed at this rate and length."""
        return bool(self._candidates)

    @property
    def reach(self) -> int:
        """How many samples are needed on each side of a core."""
        return self._size - 1 if self.is_possible else 0

    def survey(self, samples: Array, start: int, core: range, sparseness: int = 1) -> Array:
        """The evidence for 50 and for 60 Hz in each row, which adds up over cores and rows."""
        sums = np.zeros((len(samples), len(NOMINAL)))
        if self.frequency is not None or not self.is_possible:
            return sums
        count = min(_SURVEYED * sparseness, self.length // self._size)
        spread = (2 * np.arange(count) + 1) * self.length // (2 * count) - self._size // 2
        firsts = spread[(spread >= core.start) & (spread < core.stop)]
        for rows, _, values in self._stretches(samples, np.arange(len(samples)), firsts - start):
            stretches = prepare(values, self.rate / NOMINAL[0])
            power, usable = spectrum(stretches)
            for nominal in self._candidates:
                evidence = examine(stretches, power, usable, self.rate / nominal).evidence
                excess = np.where(usable > 0, evidence - _BY_CHANCE, 0)
                np.add.at(sums[:, NOMINAL.index(nominal)], rows, excess)
        return sums

    def conclude(self, sums: Array, series: int) -> Array:
        """The nominal frequency of each group of `series` pooled rows, or NaN if it has no hum."""
        if self.frequency is not None:
            return np.full(len(sums), float(self.frequency))
        # Pooled rows may share their noise, so that chance adds up faster than in one series.
        found = sums.max(axis=1) > _CONVINCING * np.sqrt(series)
        return np.where(found, np.take(NOMINAL, sums.argmax(axis=1)), np.nan)

    def component(self, samples: Array, start: int, core: range, frequency: Array) -> Array:
        """The hum on `core`, near each row's `frequency`. It is zero where that is NaN."""
        hum = np.zeros((len(samples), len(core)))
        for nominal in filter(self._can_follow, np.unique(frequency)):
            rows = np.flatnonzero(frequency == nominal)
            hum[rows] = self._follow(samples, start, core, rows, self.rate / nominal)
        return hum

    def _follow(self, samples: Array, start: int, core: range, rows: Array, period: float) -> Array:
        """The weighted mean of the fits of all the stretches that cover each sample."""
        firsts, fade = self._firsts(core), hann(self._size)
        total, weight = np.zeros((2, len(rows), len(core)))
        for chosen, offsets, stretches in self._stretches(samples, rows, firsts - start):
            fits, usable = fit_hum(stretches, period)
            # A stretch that is mostly a gap gives way to its neighbour.
            trust = usable**2 + 1e-12
            where = np.searchsorted(rows, chosen), offsets + start - core.start
            _accumulate(total, weight, where, fits, trust, fade)
        return np.divide(total, weight, out=total)

    def _firsts(self, core: range) -> Array:
        """The first index of each stretch that overlaps `core`. The last one ends the series."""
        size, hop = self._size, 3 * self._size // 4
        last = self.length - size
        regular = np.arange(max((core.start - size) // hop + 1, 0) * hop, core.stop, hop)
        firsts = np.unique(np.minimum(np.append(regular, last), last))
        return firsts[firsts < core.stop]

    def _stretches(
        self, samples: Array, rows: Array, offsets: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """The stretch at each offset of each row, in batches of rows, offsets and samples."""
        pairs = np.repeat(rows, len(offsets)), np.tile(offsets, len(rows))
        step = max(_BATCH // self._size, 1)
        for at in range(0, len(pairs[0]), step):
            row, offset = (indices[at : at + step] for indices in pairs)
            every = np.lib.stride_tricks.sliding_window_view(samples, self._size, axis=1)
            yield row, offset, np.ascontiguousarray(every[row, offset], dtype=float)

    @property
    def _size(self) -> int:
        seconds = max(_SECONDS, 1.5 * _FEWEST_CYCLES / (self.frequency or NOMINAL[0]))
        return min(round(seconds * self.rate), self.length)

    @property
    def _candidates(self) -> list[float]:
        wanted = NOMINAL if self.frequency is None else (self.frequency,)
        return list(filter(self._can_follow, wanted))

    def _can_follow(self, frequency: float) -> bool:
        """A stretch must hold enough cycles, and tell the hum from its alias."""
        seconds = self._size / self.rate
        is_resolved = (self.rate / 2 - frequency) * seconds >= CLEARANCE
        return bool(frequency * seconds >= _FEWEST_CYCLES and is_resolved)


@kernel
def _accumulate(
    total: Array, weight: Array, where: tuple[Array, Array], fits: Array, trust: Array, fade: Array
) -> None:
    """Add each fit, and its weight, at its row and offset. Parts that fall outside are left out."""
    for i in range(len(fits)):
        row, offset = where[0][i], where[1][i]
        low, high = max(-offset, 0), min(len(fade), total.shape[1] - offset)
        fit, share = fits[i, low:high], fade[low:high]
        sums, weights = total[row, offset + low :], weight[row, offset + low :]
        for j in range(len(fit)):
            sums[j] += trust[i] * share[j] * fit[j]
            weights[j] += trust[i] * share[j]
