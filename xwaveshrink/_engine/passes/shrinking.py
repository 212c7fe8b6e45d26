"""The last pass, which subtracts what the fit takes for noise, and writes the results."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._jit import Array
from ..._wavelets.boxes import shape_of
from ..estimators import Estimator, Removal, Wavelets, by_row
from ..fit import Fit
from ..job import Job
from ..plan import MakeEstimator
from ..regions import Region


@dataclass(frozen=True)
class Shrink:
    """Writes the estimate, and with a `coverage` its deviation and bounds, or a probability."""

    fill_gaps: bool = False
    coverage: float | None = None
    probability: bool = False  # of a plain sequence, whose samples are their own coefficients
    noise_sd: bool = False

    @property
    def outputs(self) -> tuple[str, ...]:
        spread = ("sd", "lower", "upper") if self.coverage else ()
        return (
            "estimate",
            *spread,
            *("noise_sd",) * self.noise_sd,
            *("probability",) * self.probability,
        )

    def prepare(self, estimator: MakeEstimator, job: Job, fit: Fit) -> Estimator:
        if self.probability:
            return Wavelets(job, fit, chance=True)
        return estimator(job, fit, bool(self.coverage))

    def compute(self, region: Region, prepared: Estimator) -> dict[str, Array]:
        shape = (*region.source.batch, *shape_of(region.core))
        outputs = {name: np.empty(shape, region.job.dtype) for name in self.outputs}
        self.write(region, prepared, list(outputs.values()))
        return outputs

    def write(self, region: Region, prepared: Estimator, outputs: list[Array]) -> None:
        """`outputs` have the region's rows and core."""
        for found in prepared.removals(region):
            targets = [output[found.block.place_in(region.core)] for output in outputs]
            self._write_block(found, prepared, targets)
            if found.missing is not None and found.bridged is not None:
                lost = found.missing & ~found.bridged if self.fill_gaps else found.missing
                for target in targets:
                    target[lost] = np.nan

    def _write_block(self, found: Removal, estimator: Estimator, targets: list[Array]) -> None:
        block, spread = found.block, found.variance
        np.subtract(found.samples, found.removed, out=targets[0])
        if self.coverage or self.noise_sd:
            noise = block.noise_deviations(targets[0]) * by_row(block, estimator.noise_sd)
        if self.noise_sd:
            targets[self.outputs.index("noise_sd")][...] = noise
        if self.coverage and spread is not None:
            estimate, sd, lower, upper = targets[:4]
            unit = by_row(block, estimator.unit)
            own = block.region.job.method.calibrated(np.sqrt(spread, out=spread), noise / unit)
            np.multiply(own, unit, out=sd)
            half_width = np.multiply(sd, float(ndtri((1 + self.coverage) / 2)), out=spread)
            np.subtract(estimate, half_width, out=lower)
            np.add(estimate, half_width, out=upper)
        if (lowest := block.region.job.noise.lowest) > -np.inf:
            for name, target in zip(self.outputs, targets, strict=True):
                if name in ("estimate", "lower", "upper"):
                    np.maximum(target, lowest, out=target)
        if self.probability and isinstance(estimator, Wavelets):
            targets[-1][...] = estimator.shrinkers[0].probability(block)
