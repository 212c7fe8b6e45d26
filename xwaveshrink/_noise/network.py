"""The small network with which the noise is judged. It passes messages between a few nodes.

`training/` fits its weights to simulations. These functions use only operations that NumPy and
PyTorch spell alike, so that the code that is trained is the code that runs.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

Weights = Mapping[str, Any]
DTYPE = np.float32  # as in training, and twice as fast


@cache
def panel(name: str) -> list[Weights]:
    """Networks that were trained alike from different starts. Their mean is the steadier judge."""
    with resources.files(__package__).joinpath(f"weights/{name}.npz").open("rb") as file:
        stored = {key: values.astype(DTYPE) for key, values in np.load(file).items()}
    return [dict(zip(stored, member, strict=True)) for member in zip(*stored.values(), strict=True)]


def states(weights: Weights, features: Any, links: Any) -> Any:
    """By group, node and unit. Features are first held to the range that was trained on.

    For each node, `links` weighs what every node says along each kind of link.
    """
    standard = (features.clip(weights["low"], weights["high"]) - weights["mean"]) / weights["sd"]
    state = (standard @ weights["input"] + weights["input_bias"]).clip(min=0)
    layers = zip(weights["mixing"], weights["mixing_bias"], weights["update"], strict=True)
    for mixing, bias, update in layers:
        messages = (state @ mixing).reshape(len(state), -1, state.shape[-1])
        state = state + (links @ messages + bias).clip(min=0) @ update
    return state


def verdicts(weights: Weights, state: Any) -> Any:
    """For each group, a few log odds that all its nodes have a say in."""
    hidden = (state @ weights["verdict_input"] + weights["verdict_input_bias"]).clip(min=0)
    return (hidden @ weights["verdict"]).mean(1) + weights["verdict_bias"]
