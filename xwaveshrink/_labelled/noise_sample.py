"""σ for each level and band, from a sample of noise that the caller gives."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .. import _engine
from .._checks import listed
from .._methods import Universal
from .._noise.colour.plain import Measured
from .._noise.hum import hum_of
from .._noise.model import NoiseModel
from .._planning import plan_of
from .matching import broadcast, matched
from .sampling import sampling_rate
from .settings import Settings
from .values import Values, split_units

_FEWEST = 16  # samples of each series


def sigma_of(
    sample: xr.DataArray, data: Values, settings: Settings, free: Sequence[Hashable]
) -> Any:
    """With the engine's axes: those in `free`, the wavelet and the band. Lazy if `sample` is."""
    if data.units is not None and split_units(sample.data)[1] is not None:
        sample = sample.copy(data=sample.data.to(data.units))
    # One series that was selected from many keeps its label, which picks its own noise.
    picked = {
        dim: label.values
        for dim, label in data.array.coords.items()
        if label.ndim == 0 and dim in sample.dims and dim not in settings.dims
        if dim in sample.xindexes and label.values[()] in sample.indexes[dim]
    }
    values = Values.of(sample.sel(picked))
    array, sizes = values.array, {dim: data.array.sizes[dim] for dim in free}
    if lacking := [dim for dim in settings.dims if dim not in array.dims]:
        raise ValueError(f"the noise sample lacks the dimension {listed(lacking)}; give it that")
    lengths = {dim: array.sizes[dim] for dim in settings.dims}
    if np.prod(list(lengths.values())) < _FEWEST or min(lengths.values()) < 2 or not array.size:
        raise ValueError(
            f"the noise sample has the sizes {dict(array.sizes)}, which are too small to measure; "
            f"give at least {_FEWEST} samples, and if you can, several times 2^levels"
        )
    # Without labels, another number of positions can only be repeats, as dark frames are.
    own = [d for d in free if d in array.xindexes or array.sizes.get(d) == sizes[d]]
    pooled = [dim for dim in array.dims if dim not in (*own, *settings.dims)]
    indexes = {dim: data.array.get_index(dim) for dim in own if dim in data.array.xindexes}
    array = matched(
        "the noise sample", array, {**array.sizes, **{d: sizes[d] for d in own}}, indexes
    )

    samples = array.variable.transpose(*own, *pooled, *settings.dims).data
    groups, members = (tuple(array.sizes[dim] for dim in dims) for dims in (own, pooled))
    # Hum that is subtracted from the data must not count in σ too.
    rate = sampling_rate(data.original, settings.dims[0]) if len(lengths) == 1 else None
    hum = hum_of("auto", rate, tuple(lengths.values()), math.prod(members), is_fitted=False)
    job = _engine.Job(
        Universal(), (), NoiseModel(Measured(), hum=hum), groups, members, values.dtype
    )
    mirrored = replace(settings, boundary=("reflect",) * len(settings.dims))
    fits = [
        _engine.run(plan_of(replace(job, transforms=(transform,))), samples, {}, None)["sigma"]
        for transform in mirrored.transforms(array.sizes)
    ]
    sigma = xr.Variable((*own, "wavelet axis", "band axis"), np.concatenate(fits, axis=-2))
    if sigma.chunks is None and not (sigma > 0).any():
        raise ValueError(
            "the noise sample is constant or missing, and shows no noise; give another stretch"
        )
    return broadcast(sigma, sizes | {dim: sigma.sizes[dim] for dim in sigma.dims[-2:]})
