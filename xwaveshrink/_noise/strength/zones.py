"""What the judge of the strength is shown: how loud places differ from quiet ones.

Noise grows alike at every level, stays Gaussian, and holds its strength for a while, which a burst
of signal seldom does. Spots are sorted into zones by the σ that a model gives them, and each zone
is described by medians, which keep lone events out of it.
"""

import numpy as np

from ..._jit import Array
from .spots import Spots, log_of

# The zones end where ln σ lies this far above that of the quietest tenth.
_ENDS = (0.125, 0.35, 0.8, 1.5)
ZONES = len(_ENDS) + 1

# Each zone hears itself, the quietest one, and the mean of all.
LINKS = np.stack(
    [np.eye(ZONES), np.eye(ZONES)[[0] * ZONES], np.full((ZONES, ZONES), 1 / ZONES)], axis=-1
).reshape(ZONES, -1)


def zone_features(spots: Spots, models: list[Array]) -> Array:
    """By zone and feature, for one group. Each model gives ln σ of every spot, or NaN."""
    finest = log_of(spots.size)
    slow = log_of(abs(np.diff(spots.mean, append=np.nan)))
    looks = [
        *(log_of(size) - finest for size in (spots.size_2, spots.size_3)),
        np.nan_to_num(slow - finest),
        spots.roundness,
        spots.size / spots.rms,
    ]
    parts = [_by_zone(model, finest, looks) for model in models]
    return np.column_stack([*parts, np.arange(ZONES), np.full(ZONES, spots.mean.ndim - 1)])


def _by_zone(model: Array, finest: Array, looks: list[Array]) -> Array:
    slope = np.nan_to_num(np.diff(model, append=np.nan))
    values = np.array([finest, finest - model, *looks, slope, abs(slope)])
    is_known = np.isfinite(values).all(axis=0)
    features = np.zeros((ZONES, 2 * len(values) + 4))
    if not is_known.any():
        return features
    excess, values = model[is_known] - np.quantile(model[is_known], 0.1), values[:, is_known]
    zones, quiet = np.digitize(excess, _ENDS), np.zeros(len(values))
    for zone in np.unique(zones):
        members = values[:, zones == zone]
        middle = np.median(members, axis=1)
        spread = np.median(abs(members - middle[:, None]), axis=1)
        if zone == 0:  # It keeps its own looks, but its size has a scale.
            quiet[:2] = middle[:2]
        visits = np.count_nonzero(np.diff(1 * (zones >= zone), prepend=0) > 0)
        counts = np.log(np.array([members.shape[1], visits, len(zones)]))
        features[zone] = 1, *counts, *np.arcsinh(10 * (middle - quiet)), *np.arcsinh(10 * spread)
        quiet = middle if zone == 0 else quiet
    return features
