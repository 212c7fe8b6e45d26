"""Speckle, whose deviation is in proportion to the signal.

Each sample's own square stands for its variance, and a coefficient averages those over its filter.
No logarithm is taken, so local means are kept and zeros do no harm.
"""

from dataclasses import dataclass

import numpy as np

from ..._jit import Array
from ..base import (
    Deviations,
    Finding,
    Findings,
    NoiseEvidence,
    Status,
    Strength,
    Surveyor,
    VarianceLaw,
    View,
    sample_deviation,
)

# Values under this share of the mean are taken to be as noisy as that.
_DARKEST = 0.02
# In fully developed speckle, the deviation is as large as the mean.
_MOST_CONTRAST = 1.0


@dataclass(frozen=True)
class Speckle(Strength, Surveyor):
    @property
    def findings(self) -> dict[str, Finding]:
        return {
            "speckle_contrast": Finding("deviation of the noise over the signal", units="1"),
            "typical_value": Finding("root mean square of the data, at which sigma is stated", 1),
            "least_value": Finding("value below which the noise grows no weaker", 1),
        }

    @property
    def lowest(self) -> float:
        return 0.0

    def survey(self, view: View) -> Array:
        sums = np.zeros((3, view.groups))
        for group, samples in enumerate(view.read(view.core).reshape(view.groups, -1)):
            values = samples[np.isfinite(samples)].astype(float)
            if (values < 0).any():
                raise ValueError(
                    "noise='speckle' is for intensities or amplitudes, but the data have negative "
                    "values. Undo any logarithm, as in 10 ** (data / 10) for decibels, or clip "
                    "stray values with data.clip(min=0), or use noise='auto'"
                )
            sums[:, group] = len(values), values.sum(), np.square(values).sum()
        return sums

    def conclude(self, summary: Array) -> Findings:
        mean, square = summary[1:] / np.maximum(summary[0], 1)
        # Rounding hides the last bits, which depend on the order of the sums.
        fractions, exponents = np.frexp([np.sqrt(square), _DARKEST * mean])
        typical, least = np.ldexp(fractions.astype(np.float32).astype(float), exponents)
        return {"typical_value": typical, "least_value": least}

    def law(self, findings: Findings) -> VarianceLaw:
        varies = findings["typical_value"] > 0
        scale, zeros = np.where(varies, findings["typical_value"], np.inf), np.zeros(len(varies))
        # On average, a sample's square exceeds that of its mean by the variance.
        excess = np.hypot(1, np.nan_to_num(findings.get("speckle_contrast", zeros)))
        least = (findings["least_value"] / scale) ** 2
        return VarianceLaw(varies, zeros, zeros, least, zeros, 1 / scale, excess / scale)

    def restated(self, evidence: NoiseEvidence, deviations: Deviations) -> Deviations:
        noise = sample_deviation(deviations.sigma[:, 0], evidence.wavelets[0].transform)
        with np.errstate(all="ignore"):
            share = np.minimum(noise / evidence.findings["typical_value"], 1)
            contrast = np.minimum(share / np.sqrt(1 - share**2), _MOST_CONTRAST)
        # Wide areas of zeros are to be expected, as where no rain falls.
        is_noisy = deviations.status & Status.NOISE_FREE.value == 0
        status = deviations.status - is_noisy * (deviations.status & Status.MOSTLY_FLAT.value)
        return deviations._replace(status=status, findings={"speckle_contrast": contrast})
