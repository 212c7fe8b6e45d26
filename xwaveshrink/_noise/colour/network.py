"""A small network that passes messages between the bands of a transform.

`training/` fits its weights to simulations. These functions use only operations that NumPy and
PyTorch spell alike, so that the code that is trained is the code that runs.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..._jit import Array
from ..._wavelets.transform import Transform

LAYERS = 3
# The network's own correction to ln σ is scaled by this, so that it starts small.
_NUDGE = 0.2
# ln σ may exceed the size of its band by this much, since a few coefficients can be small by luck.
_SLACK = 0.15

Weights = Mapping[str, Any]


@lru_cache(maxsize=64)
def finer_bands(transform: Transform) -> dict[int, int]:
    """For each band, the one that its σ starts from, which comes before it in this mapping.

    All go back to the finest band that is high-pass along every axis, which starts from itself.
    """
    bands, root = transform.bands, transform.bands_of(1)[-1]
    return {root: root} | {
        index: root if band.level == 1 else bands.index(band._replace(level=band.level - 1))
        for index, band in enumerate(bands)
    }


@lru_cache(maxsize=64)
def links(transform: Transform) -> Array:
    """By band: weights on each band and kind of link. The kinds are to the band itself, to its
    finer and coarser ones, to the root, to the mean of all, and in a field to that of its level.
    """
    finer, levels = finer_bands(transform), np.array(transform.band_levels)
    one_of = np.eye(len(levels))
    to_finer = one_of[[finer[band] for band in range(len(levels))]]
    to_coarser = to_finer.T * (levels[:, None] < levels)
    to_root = one_of[[transform.bands_of(1)[-1]] * len(levels)]
    averaged = [np.ones_like(one_of), *[levels[:, None] == levels] * (transform.ndim > 1)]
    kinds = [one_of, to_finer, to_coarser, to_root, *(m / m.sum(1)[:, None] for m in averaged)]
    return np.stack(kinds, axis=-1).reshape(len(levels), -1)


def states(weights: Weights, features: Any, linked: Any) -> Any:
    """By group, band and unit. Features are first held to the range that was trained on."""
    standard = (features.clip(weights["low"], weights["high"]) - weights["mean"]) / weights["sd"]
    state = (standard @ weights["input"] + weights["input_bias"]).clip(min=0)
    for layer in range(LAYERS):
        messages = (state @ weights["mixing"][layer]).reshape(len(state), -1, state.shape[-1])
        change = (linked @ messages + weights["mixing_bias"][layer]).clip(min=0)
        state = state + change @ weights["update"][layer]
    return state


def log_sigma(
    weights: Weights, state: Any, size: Any, ceiling: Any, finer: Mapping[int, int]
) -> list[Any]:
    """For each band: σ moves from the finer band's towards its own size, as far as is believed."""
    outputs = state @ weights["output"]
    belief, nudge = 1 / (1 + math.e ** -outputs[..., 0].clip(-30, 30)), _NUDGE * outputs[..., 1]
    found: dict[int, Any] = {}
    for band, before in finer.items():
        start = found.get(before, size[:, band])
        free = start + belief[:, band] * (size[:, band] - start) + nudge[:, band]
        found[band] = free - (free - ceiling[:, band] - _SLACK).clip(min=0)
    return [found[band] for band in range(len(finer))]


def odds_of_harm(weights: Weights, state: Any) -> Any:
    """For each group, ln of the odds that the result is worse than the raw data."""
    hidden = (state @ weights["harm_input"] + weights["harm_input_bias"]).clip(min=0).mean(1)
    return (hidden * weights["harm_output"]).sum(1) + weights["harm_bias"]
