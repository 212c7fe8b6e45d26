"""Mains hum as an interference: a survey finds it, and it is then a component to subtract."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._jit import Array
from ..base import Finding, Findings, Interference, Surveyor, View
from .mains import Mains


@dataclass(frozen=True)
class NoHum(Interference):
    """For data in which hum cannot be looked for. Their fit says that none was found."""

    @property
    def findings(self) -> dict[str, Finding]:
        return {"hum": Finding("frequency of the mains hum that is subtracted", units="Hz")}


@dataclass(frozen=True)
class Hum(NoHum, Surveyor):
    mains: Mains
    series: int  # in each group

    @property
    def reach(self) -> int:
        return self.mains.reach

    def survey(self, view: View) -> Array:
        sums = self.mains.survey(*self._around(view), view.sparseness)
        return sums.reshape(view.groups, len(view.members), -1).sum(axis=1)

    def conclude(self, summary: Array) -> Findings:
        return {"hum": self.mains.conclude(summary, self.series)}

    def component(self, view: View, findings: Findings) -> Array | None:
        if np.isnan(findings["hum"]).all():
            return None
        return self.mains.component(*self._around(view), findings["hum"].repeat(len(view.members)))

    def _around(self, view: View) -> tuple[Array, int, range]:
        (core,) = view.core
        span = range(
            max(core.start - self.reach, 0), min(core.stop + self.reach, self.mains.length)
        )
        return view.read((span,)), span.start, core


def hum_of(
    hum: Literal["auto"] | float,
    rate: float | None,
    shape: tuple[int, ...],
    series: int,
    is_fitted: bool,
) -> Interference:
    """To make a fit, a frequency that is given must be one that can be followed."""
    mains = None if rate is None else Mains(rate, None if hum == "auto" else hum, shape[0])
    if mains and mains.is_possible:
        return Hum(mains, series)
    if hum == "auto" or is_fitted:
        return NoHum()
    if rate is None:
        raise ValueError(
            f"hum={hum:g} needs one denoised dimension whose coordinate is a time; give that "
            "coordinate dates, durations, or numbers with units such as 's' or 'ms'"
        )
    raise ValueError(
        f"hum={hum:g} cannot be followed in {shape[0]} samples at {rate:g} Hz; it needs some "
        "twenty cycles, at over two samples to a cycle. Use hum=None"
    )
