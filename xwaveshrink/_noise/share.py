"""How much of the data was taken for noise, and a flag if that might be a dense signal."""

from dataclasses import dataclass

import numpy as np

from .._summaries.cores import STANDS_OUT
from .base import Deviations, Finding, NoiseEvidence, NoiseModel, sample_deviation
from .sizes import Sizes
from .status import Status

_MOST = 0.5
# The flag needs the colour to matter: the noise must have this many times the variance of white.
_OVER_WHITE = 2.0
# Something stands out if large coefficients hold this share of the noise's variance.
_NOTICEABLE = 0.05
# The slowest part of the data must hold more, since a dense signal always leaves some there.
_NOTICEABLE_IF_SLOW = 0.5
_CROWDED = 0.04  # the share of a band that stands out


@dataclass(frozen=True)
class Share(NoiseModel):
    """It follows the models that estimate σ."""

    may_doubt: bool  # A σ that the caller gave is never in doubt.

    needs_variances = True

    @property
    def findings(self) -> dict[str, Finding]:
        return {"noise_share": Finding("share of the variance that was taken for noise", units="1")}

    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        if evidence.first is not None:
            return so_far
        (raw, cleaned), transform = evidence.variances, sizes.transform
        with np.errstate(all="ignore"):
            noise = sample_deviation(so_far.sigma, transform)
            share = np.clip((noise**2 + raw - cleaned) / raw, 0, 1)
            core, tails, outliers = sizes.cores
            # The steps of a dense signal stand out at fine levels, and merge into the louder ones.
            is_quiet = so_far.sigma < np.nanmax(so_far.sigma, 1, keepdims=True, initial=0) / 2
            outliers = np.where(is_quiet & (tails > _CROWDED), 0, outliers)
            # A band whose whole core stands out from its σ, as with a tide, counts too.
            beyond = core * np.sqrt(outliers + (core > STANDS_OUT * so_far.sigma))
            # What is left to the approximation stands out if its coefficients are large.
            slow = cleaned - noise**2
            has_slow_signal = (slow > _NOTICEABLE_IF_SLOW * noise**2) & (
                slow * 2 ** sum(transform.axis_levels) > (STANDS_OUT * so_far.sigma[:, -1]) ** 2
            )
            doubtful = (
                self.may_doubt
                & (noise**2 > _MOST * cleaned)
                & ((noise / so_far.sigma[:, transform.bands_of(1)[-1]]) ** 2 > _OVER_WHITE)
                & ((sample_deviation(beyond, transform) / noise) ** 2 < _NOTICEABLE)
                & ~has_slow_signal
            )
        share = np.where(noise > 0, share, 0).astype(np.float32).astype(float)
        return so_far._replace(
            status=so_far.status | np.where(doubtful, Status.SIGNAL_MAY_BE_NOISE.value, 0),
            findings={**so_far.findings, "noise_share": share},
        )
