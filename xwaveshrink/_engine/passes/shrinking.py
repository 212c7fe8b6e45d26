"""The last pass: transform, shrink, invert, crop.

Only what is removed goes through the inverse transform, and is then subtracted from the samples.
So the coarse approximation is never computed, data with no noise come back bit for bit, and the
rounding error follows the noise's size, not the signal's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._gaps import scaling
from ..._jit import Array
from ..._methods.base import BayesianRule, Rule, RuleNeeds
from ..._noise.base import Findings, sample_deviation
from ..._wavelets import variance
from ..._wavelets.boxes import shape_of
from ..._wavelets.transform import Transform, synthesis
from ..blocks import Analysis, Block, Region, Window
from ..job import Fit, Job


class Shrinker(NamedTuple):
    """One wavelet's fitted rule."""

    transform: Transform
    rule: Rule
    sigma: Array  # zero where nothing is known, and nothing is to be removed
    stated_sigma: Array  # as in the fit

    @classmethod
    def all_of(cls, job: Job, fit: Fit, variance: bool = False) -> list["Shrinker"]:
        needs = RuleNeeds(not job.is_exact, variance)
        return [cls._of(job, fit, index, needs) for index in range(len(job.transforms))]

    @classmethod
    def _of(cls, job: Job, fit: Fit, index: int, needs: RuleNeeds) -> "Shrinker":
        sigma = usable_sigma(fit)[:, index].copy()
        unit = np.where(sigma > 0, sigma, 1)
        values = {"threshold": fit["threshold"][:, index] / unit}
        for name, parameter in job.method.parameters.items():
            value = fit[name][:, index]
            value = np.where(np.isnan(value), 0.5, value)  # of a series with no data; never used
            values[name] = value / unit if parameter.in_data_units else value
        rule = job.method.prepare(values, sigma, needs)
        return cls(job.transforms[index], rule, sigma, fit["sigma"][:, index])

    def read(self, block: Block) -> Analysis:
        return block.coefficients(self.transform, self.transform.needed(block.core), self.sigma)

    def remove(self, found: Analysis) -> None:
        """Turn the coefficients into their noise, in the data's units."""
        self.rule.remove(found.details)
        if found.noise_factors is not None:
            scaling.scale(
                found.details.values, found.noise_factors, found.details.layout, np.multiply
            )

    def removed(self, block: Block, found: Analysis) -> Array:
        self.remove(found)
        flat = synthesis(self.transform, block.core)(
            found.details.values, block.workspace, "removed"
        )
        return flat.reshape(-1, *shape_of(block.core))

    def variance(self, block: Block, found: Analysis, unit: Array) -> Array:
        """Each sample's posterior variance, over the square of its group's `unit`."""
        assert isinstance(self.rule, BayesianRule)
        layout = variance.layout(self.transform, block.core)
        gain = (self.stated_sigma / unit[:, None]) ** 2
        each = block.workspace.array("variances", len(block.rows), layout.size)
        self.rule.variance(found.details, gain, each)
        smooth = gain[block.groups, -1]
        if block.region.job.noise.varies:
            # The approximation's noise varies as the last band's does, so it is counted there.
            found.details.layout.flat(each, -1)[...] += smooth[:, None]
            smooth = np.zeros_like(smooth)
        if found.noise_factors is not None:
            with np.errstate(all="ignore"):  # The room between bands may hold anything.
                scaling.scale(each, found.noise_factors**2, found.details.layout, np.multiply)
        flat = variance.spread(self.transform, block.core, each, smooth, block.workspace)
        return flat.reshape(-1, *shape_of(block.core))


def usable_sigma(fit: Fit) -> Array:
    return np.where((fit["sigma"] > 0) & (fit["n_coefficients"] > 0), fit["sigma"], 0.0)


def noise_unit(fit: Fit) -> Array:
    """A scale for each group, in which squares neither overflow nor vanish."""
    largest = usable_sigma(fit).max(axis=(1, 2))
    return np.where(largest > 0, largest, 1)


class _Prepared(NamedTuple):
    shrinkers: list[Shrinker]
    blend: Array
    unit: Array
    noise_sd: Array  # of a typical sample
    findings: Findings


@dataclass(frozen=True)
class Shrink:
    """Writes the estimate, and with a `coverage` its deviation and bounds, or a probability."""

    fill_gaps: bool = False
    coverage: float | None = None
    probability: bool = False  # of a plain sequence, whose samples are their own coefficients
    noise_sd: bool = False

    @property
    def outputs(self) -> tuple[str, ...]:
        bands = ("sd", "lower", "upper") if self.coverage else ()
        return (
            "estimate",
            *bands,
            *("noise_sd",) * self.noise_sd,
            *("probability",) * self.probability,
        )

    def prepare(self, job: Job, fit: Fit) -> _Prepared:
        shrinkers = Shrinker.all_of(job, fit, len(self.outputs) > 1)
        blend, noise_sd = (
            np.nan_to_num(fit["blend"]),
            sample_deviation(fit["sigma"][:, 0], job.transform),
        )
        return _Prepared(shrinkers, blend, noise_unit(fit), noise_sd, job.findings(fit))

    def compute(self, region: Region, prepared: _Prepared) -> dict[str, Array]:
        shape = (*region.source.batch, *shape_of(region.core))
        outputs = {name: np.empty(shape, region.job.dtype) for name in self.outputs}
        self.write(region, prepared, list(outputs.values()))
        return outputs

    def write(self, region: Region, prepared: _Prepared, outputs: list[Array]) -> None:
        """`outputs` have the region's rows and core."""
        for block in region.blocks(prepared.findings):
            targets = [output[block.place] for output in outputs]
            window = self._write_block(block, prepared, targets)
            if window.missing is not None and window.bridged is not None:
                lost = window.missing & ~window.bridged if self.fill_gaps else window.missing
                for target in targets:
                    target[window.part(lost, block.core)] = np.nan

    def _write_block(self, block: Block, prepared: _Prepared, targets: list[Array]) -> Window:
        if len(prepared.shrinkers) == 1:
            window, removed, spread = self._one(block, prepared.shrinkers[0], prepared, targets)
        else:
            window, removed, spread = self._blend(block, prepared, targets)
        np.subtract(window.part(window.values, block.core), removed, out=targets[0])
        if self.coverage:
            estimate, sd, lower, upper = targets[:4]
            np.multiply(np.sqrt(spread, out=spread), _by_row(block, prepared.unit), out=sd)
            half_width = np.multiply(sd, float(ndtri((1 + self.coverage) / 2)), out=spread)
            np.subtract(estimate, half_width, out=lower)
            np.add(estimate, half_width, out=upper)
        if (lowest := block.region.job.noise.lowest) > -np.inf:
            for name, target in zip(self.outputs, targets, strict=True):
                if name in ("estimate", "lower", "upper"):
                    np.maximum(target, lowest, out=target)
        if self.noise_sd:
            targets[4][...] = block.noise_deviations(targets[0]) * _by_row(block, prepared.noise_sd)
        return window

    def _one(
        self, block: Block, shrinker: Shrinker, prepared: _Prepared, targets: list[Array]
    ) -> tuple[Window, Array, Any]:
        """The samples, what is removed from them, and their variance if it is wanted."""
        found = shrinker.read(block)
        if self.probability and isinstance(shrinker.rule, BayesianRule):
            targets[-1][...] = found.details.layout.shaped(
                shrinker.rule.probability(found.details), 0
            )
        spread = shrinker.variance(block, found, prepared.unit) if self.coverage else None
        return found.window, shrinker.removed(block, found), spread

    def _blend(
        self, block: Block, prepared: _Prepared, targets: list[Array]
    ) -> tuple[Window, Array, Any]:
        unit = _by_row(block, prepared.unit)
        removed, squares = np.zeros_like(targets[0]), np.zeros_like(targets[0])
        for index, shrinker in enumerate(prepared.shrinkers):
            weight = _by_row(block, prepared.blend[:, index])
            if index == 0 or weight.any():
                window, part, spread = self._one(block, shrinker, prepared, targets)
                if self.coverage:
                    squares += weight * (spread + (part / unit) ** 2)
                removed += np.multiply(part, weight, out=part)
        # Disagreement between the wavelets is uncertainty too.
        return (
            window,
            removed,
            np.maximum(squares - (removed / unit) ** 2, 0) if self.coverage else None,
        )


def _by_row(block: Block, per_group: Array) -> Array:
    return per_group[block.groups].reshape(-1, *[1] * len(block.core)).astype(block.workspace.dtype)
