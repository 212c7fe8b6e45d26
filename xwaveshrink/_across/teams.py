"""Teams: the fixed sets of neighbouring series that inform each other.

Related series are summed to a few principal components, in which the signal stands far above the
noise. Along one dimension, the components are also summed back to each series' projection, in
which an event that only a few series see is sparse again. Both kinds of sum are ordinary series,
which go through the same passes as any other.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _gaps
from .._engine.fit import PRESENCE, Fit
from .._engine.job import Job, longest_bridges
from .._engine.regions import Region
from .._engine.separation import Separated, computed
from .._jit import Array, kernel
from .._noise.base import Strength, VarianceLaw
from .._noise.colour.inherited import Inherited
from .._noise.model import NoiseModel
from .._wavelets.boxes import Box, around, cropped
from .._wavelets.transform import Transform

COMPONENT, PROJECTION = "component", "projection"

# A sum is missing where the series that are present carry less than this share of its noise.
_LEAST_PRESENT = 1e-4

# This many samples of a few hundred series stay in cache while all their sums are made.
_RUN = 256


def kinds_of_sums(job: Job) -> tuple[str, ...]:
    """As the names of their nested fits. Projections add nothing to images."""
    return (COMPONENT, PROJECTION) if job.transform.ndim == 1 else (COMPONENT,)


def job_of_sums(job: Job) -> Job:
    return replace(job, noise=NoiseModel(Inherited(), Strength()), teams=(), team_margin=0)


def is_live(fit: Fit) -> Array:
    """Whether a group has data and noise. The others take no part in their team."""
    return np.asarray((fit["sigma"] > 0).all(axis=(1, 2)) & (fit["n_coefficients"][:, 0, 0] > 0))


def presence_of_teams(presence: Array, size: int) -> Array:
    """For each group, that of the fullest in its team, since a sum is wherever any series is."""
    return np.asarray(presence.reshape(-1, size).max(axis=1).repeat(size))


class Standard(NamedTuple):
    """Samples less their mean and in units of their noise. A long gap is filled with zeros."""

    values: Array
    variances: Array | None  # relative ones, and zero in gaps; None if all are 1
    missing: Array | None
    bridged: Array | None

    @classmethod
    def of(cls, section: Region, fit: Fit, box: Box) -> "Standard":
        job, separated = section.job, section.separated
        assert separated is not None
        rows, by_row = separated.rows, (-1, *[1] * len(box))
        mean, unit, live = (
            each.repeat(section.per_group) for each in (fit["series_mean"], fit.unit, is_live(fit))
        )
        values = separated.samples.copy(rows, box, job.dtype)
        values[~live] = 0
        missing = bridged = None
        if _gaps.has_gaps(values.reshape(-1)):
            missing, bridged = ~np.isfinite(values), np.zeros(values.shape, bool)
            wide = around(box, bridge_reach(job.transform), job.transform.periods())
            for row in np.flatnonzero(missing.reshape(len(rows), -1).any(axis=1)):
                window = separated.samples.copy(rows[row : row + 1], wide, job.dtype)
                lines, bridged[row] = _gaps.bridge(
                    window, wide, box, job.transform, longest_bridges(job.transform)
                )
                values[row] = np.where(missing[row] & ~bridged[row], mean[row], lines[0])
        variances = None
        if missing is not None or (separated.law is not None and separated.law.varies.any()):
            variances = np.ones_like(values)
            for row in np.flatnonzero(live):
                if (own := separated.variances(rows[row : row + 1], box, values[row])) is not None:
                    variances[row] = own[0]
            if missing is not None:
                variances[missing] = 0
        values -= mean.reshape(by_row).astype(job.dtype)
        values /= unit.reshape(by_row).astype(job.dtype)
        return cls(values, variances, missing, bridged)


class Team(NamedTuple):
    """How one team's standard samples become its sums, and back."""

    groups: slice
    sums: slice  # among those of the whole batch: its components, then any projections
    weights: Array  # by component and series
    loadings: Array  # by series and component
    projected: Array  # the series that have a projection

    @property
    def components(self) -> slice:
        return slice(self.sums.start, self.sums.start + len(self.weights))

    @property
    def projections(self) -> slice:
        return slice(self.components.stop, self.sums.stop)

    @property
    def all_weights(self) -> Array:
        """By sum and series."""
        return np.concatenate([self.weights, self.loadings[self.projected] @ self.weights])


class Sums:
    """The sums of the teams in one batch, which are all of one size.

    A fit holds what is known of a team's k-th component beside its k-th series.
    """

    def __init__(self, job: Job, fit: Fit) -> None:
        self._fit, self.job = fit, job_of_sums(job)
        self.teams: list[Team] = []
        kinds, live = kinds_of_sums(job), is_live(fit)
        self._size = size = np.isfinite(fit["principal_axes"][0]).sum()
        places: list[tuple[int, Any]] = []
        for start in range(0, len(live), size):
            groups = slice(start, start + size)
            axes, kept = fit["principal_axes"][groups, :size], fit["axis_kept"][groups] > 0
            weights, loadings = axes.T[kept].astype(float), np.linalg.inv(axes.T.astype(float))
            # With every axis kept, a projection is the series itself.
            is_of_use = PROJECTION in kinds and kept.sum() < live[groups].sum()
            projected = np.flatnonzero(live[groups] & is_of_use)
            sums = slice(len(places), len(places) + len(weights) + len(projected))
            self.teams.append(Team(groups, sums, weights, loadings[:, kept], projected))
            places += [(0, start + index) for index in np.flatnonzero(kept)]
            places += [(1, start + index) for index in projected]
        self._kinds, self._places = kinds, tuple(np.transpose(places))
        self.count, self.has_projections = len(places), PROJECTION in kinds

    def fit(self) -> Fit:
        """The sums' own fit, as far as it is known, with one group for each sum."""
        parts = [self._fit.nested(kind) for kind in self._kinds]
        fit = Fit(
            {name: np.stack([part[name] for part in parts])[self._places] for name in parts[0]}
        )
        if PRESENCE in self._fit:
            fit[PRESENCE] = presence_of_teams(self._fit[PRESENCE], self._size)[self._places[1]]
        return fit.mapped(
            lambda values: values.astype(float) if values.dtype.kind == "f" else values
        )

    def stored(self, name: Any, values: Array, kind: type) -> Fit:
        """A variable of the sums' own fit, as the batch's fit holds it."""
        every = np.zeros((len(self._kinds), len(self._fit["series_mean"]), *values.shape[1:]), kind)
        every[self._places] = values
        return Fit({(part, name): array for part, array in zip(self._kinds, every, strict=True)})

    def region(self, section: Region) -> tuple[Region, Array]:
        """The sums on a section of the batch, and their samples on its core, with no gaps."""
        job, separated = section.job, section.separated
        assert separated is not None
        shares = [self._noise_shares(team) for team in self.teams]
        window = around(section.core, job.series_halo, job.transform.periods())
        variances: dict[Box, Array | None] = {}
        cores = []

        def samples(box: Box) -> Array:
            standard = Standard.of(section, self._fit, box)
            found = self._summed(standard.values)
            if all(a.start <= b.start < a.stop for a, b in zip(box, section.core, strict=True)):
                cores.append(cropped(found, box, section.core))
            variances[box] = None
            if standard.variances is not None:
                variances[box] = self._each(shares, standard.variances)
            if standard.missing is not None:
                present = self._each(shares, (~standard.missing).astype(job.dtype))
                found = np.where(present < _LEAST_PRESENT, np.nan, found)
                variances[box] = np.where(present < _LEAST_PRESENT, 1, variances[box])  # type: ignore[arg-type]
            return found

        def profile(box: Box) -> Array:
            own = variances[box]
            return np.ones((source.batch[0], *map(len, box))) if own is None else own

        source = computed(separated.samples, window, samples)
        rows, law, strengths = range(source.batch[0]), None, None
        if any(each is not None for each in variances.values()):
            law, strengths = self._law(section, shares), computed(source, window, profile)
        own = Separated(rows, source, source, law, strengths)
        return replace(section, job=self.job, source=source, separated=own), cores[0]

    def _summed(self, rows: Array) -> Array:
        by_group = rows.reshape(len(self._fit["series_mean"]), -1)
        found = np.empty((self.count, by_group.shape[1]), rows.dtype)
        for team in self.teams:
            found[team.components] = mixed(team.weights, by_group[team.groups])
            found[team.projections] = mixed(team.loadings[team.projected], found[team.components])
        return found.reshape(-1, *rows.shape[1:])

    def _each(self, weights: list[Array], rows: Array) -> Array:
        by_group = rows.reshape(len(self._fit["series_mean"]), -1)
        parts = [mixed(w, by_group[t.groups]) for w, t in zip(weights, self.teams, strict=True)]
        return np.concatenate(parts).reshape(-1, *rows.shape[1:])

    def _noise_shares(self, team: Team) -> Array:
        """How much of each sum's noise comes from each series."""
        squares = team.all_weights**2
        return np.asarray(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300))

    def _law(self, section: Region, shares: list[Array]) -> VarianceLaw:
        """A sum's variance is all in its profile. It has the lower limits of its series'."""
        assert section.separated is not None
        own, count = section.separated.law, self.count * section.per_group
        least = grain = zeros = np.zeros(count)
        if own is not None:
            least = self._each(shares, own.least * own.varies)
            grain = self._each([each**2 for each in shares], own.grain * own.varies)
        least = least + _LEAST_PRESENT**2
        return VarianceLaw(np.ones(count, bool), zeros, zeros, least, grain, zeros, zeros)


def bridge_reach(transform: Transform) -> tuple[int, ...]:
    return tuple(_gaps.reach(0, bridge, transform.ndim) for bridge in longest_bridges(transform))


def mixed(weights: Array, rows: Array) -> Array:
    """The matrix product of `weights` with the first axis of `rows`, in the type of `rows`."""
    out = np.zeros((len(weights), *rows.shape[1:]), rows.dtype)
    if out.size and rows.size:
        flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
        _mix(np.ascontiguousarray(weights, rows.dtype), flat, out.reshape(len(out), -1))
    return out


@kernel
def _mix(weights: Array, rows: Array, out: Array) -> None:
    in_fours = len(rows) - len(rows) % 4
    held = np.empty((len(rows), _RUN), rows.dtype)
    for start in range(0, rows.shape[1], _RUN):
        size = np.uint64(min(_RUN, rows.shape[1] - start))
        # Rows that lie a power of two apart would push each other out of the cache.
        for row in range(len(rows)):
            source = rows[row, start:]
            for i in range(size):
                held[row, i] = source[i]
        for target in range(len(out)):
            total, weight = out[target, start:], weights[target]
            for k in range(0, in_fours, 4):
                a, b, c, d = held[k], held[k + 1], held[k + 2], held[k + 3]
                p, q, r, s = weight[k], weight[k + 1], weight[k + 2], weight[k + 3]
                for i in range(size):
                    total[i] = total[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]
            for k in range(in_fours, len(rows)):
                a, p = held[k], weight[k]
                for i in range(size):
                    total[i] += p * a[i]
