"""Filter banks, and the single filters that several levels of them amount to."""

import difflib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pywt

from .._jit import Array
from .program import Taps

LOW, HIGH = "a", "d"

_TOLERANCE = 1e-6
# By this level a filter has its limiting shape, and longer ones are slow to form.
_SETTLED_LEVEL = 12


class Profile(NamedTuple):
    """An analysis filter of one level, as it acts on the samples."""

    norm: float
    centre: float  # how far the centre of its energy lies from the coefficient's own index
    correlation: float  # between neighbouring taps


@dataclass(frozen=True)
class Bank:
    """A wavelet's four filters, in PyWavelets' order. `of` checks that they reconstruct."""

    name: str
    filters: tuple[tuple[float, ...], ...] = field(hash=False)

    @classmethod
    def of(cls, wavelet: object) -> "Bank":
        if isinstance(wavelet, str):
            return _named(wavelet)
        if not isinstance(wavelet, pywt.Wavelet):
            raise TypeError(
                f"wavelet={wavelet!r} must be a name from pywt.wavelist(kind='discrete'), "
                "'auto' or a pywt.Wavelet"
            )
        bank = cls(wavelet.name, tuple(tuple(map(float, taps)) for taps in wavelet.filter_bank))
        if not _reconstructs(bank):
            raise ValueError(
                f"wavelet {bank.name!r} does not reconstruct its input, or lets a constant through "
                "its high-pass filter; choose an orthogonal or biorthogonal one, such as 'sym4'"
            )
        return bank

    def __len__(self) -> int:
        return len(self.filters[0])

    def analysis(self, kind: str, spacing: int = 1, gain: float = 1) -> Taps:
        taps = self.filters[kind == HIGH]
        return {spacing * (len(self) // 2 - i): gain * w for i, w in enumerate(taps)}

    def synthesis(self, kind: str, spacing: int = 1, gain: float = 1) -> Taps:
        taps = self.filters[2 + (kind == HIGH)]
        return {spacing * (len(self) // 2 - 1 - i): gain * w for i, w in enumerate(taps)}

    def cascade(self, level: int, kind: str, *, synthesis: bool = False) -> tuple[int, Array]:
        """The first shift and the weights of the one filter that equals `level` steps."""
        step = self.synthesis if synthesis else self.analysis
        first, weights = 0, np.ones(1)
        for index in range(level):
            taps = step(kind if index == level - 1 else LOW, 2**index)
            longer = np.zeros(len(weights) + max(taps) - min(taps))
            for shift, weight in taps.items():
                longer[shift - min(taps) :][: len(weights)] += weight * weights
            first, weights = first + min(taps), longer
        return first, weights


@lru_cache(maxsize=1024)
def profile(bank: Bank, level: int, kind: str) -> Profile:
    """The profile of the low-pass or high-pass filter at a level."""
    if level > _SETTLED_LEVEL:
        finer, finest = profile(bank, level - 1, kind), profile(bank, level - 2, kind)
        centre = finer.centre + 2 * (finer.centre - finest.centre)
        return Profile(finer.norm**2 / finest.norm, centre, finer.correlation)
    first, weights = bank.cascade(level, kind)
    energy = float(np.sum(weights**2))
    centre = first + float(np.sum(np.arange(len(weights)) * weights**2)) / energy
    return Profile(energy**0.5, centre, float(np.sum(weights[1:] * weights[:-1])) / energy)


@lru_cache(maxsize=128)
def _named(name: str) -> Bank:
    names = pywt.wavelist(kind="discrete")
    if name.lower() not in names:
        close = difflib.get_close_matches(name, names) or ["haar", "db2", "sym4", "sym8"]
        raise ValueError(
            f"wavelet={name!r} is not a discrete wavelet; choose 'auto' or a name from "
            f"pywt.wavelist(kind='discrete'), such as {', '.join(map(repr, close))}"
        )
    return Bank.of(pywt.Wavelet(name.lower()))


@lru_cache(maxsize=128)
def _reconstructs(bank: Bank) -> bool:
    """Whether synthesis undoes analysis, and the high-pass filter removes a constant."""
    dec_low, dec_high, rec_low, rec_high = map(np.array, bank.filters)
    signs = (-1.0) ** np.arange(len(bank))
    response = np.convolve(dec_low, rec_low) + np.convolve(dec_high, rec_high)
    response[len(bank) - 1] -= 2
    alias = np.convolve(dec_low * signs, rec_low) + np.convolve(dec_high * signs, rec_high)
    return bool(np.abs([*response, *alias, dec_high.sum()]).max() < _TOLERANCE)
