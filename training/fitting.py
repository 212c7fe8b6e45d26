"""Gradient descent on the network that both judges use."""

import numpy as np
import torch

BATCH = 128
# Making the data worse costs this many times more than improving them by as much gains.
CAUTION = 4.0

_LAYERS = 3
_MOST_SAVED = 20.0


def cost(log_error):
    """Of a result, from ln of its squared error over the raw data's."""
    return log_error + CAUTION * log_error.clip(min=0)


def regret(odds, costs):
    """A loss whose minimum gives the best odds to the choice of least expected cost.

    Each choice counts by what it saves over the worst. A cost of NaN marks one that is not open.
    """
    costs = costs.detach()
    savings = (costs.nan_to_num(-1e9).amax(1, keepdim=True) - costs).nan_to_num(0)
    return -(savings.clip(max=_MOST_SAVED) * odds.log_softmax(1)).sum(1)


def initial(features, links, units, verdicts, readings=0):
    """The ranges of the `features`, which stay fixed, and random weights."""
    torch.set_flush_denormal(True)
    low, high = np.quantile(features, [0.0005, 0.9995], axis=0)
    held = features.clip(low, high)
    ranges = {"low": low, "high": high, "mean": held.mean(0), "sd": held.std(0) + 0.02}

    def drawn(*shape, gain=1.0):
        return torch.randn(shape) * gain / shape[-2] ** 0.5

    kinds = links.shape[1] // len(links)
    free = {
        "input": drawn(features.shape[1], units),
        "input_bias": torch.zeros(units),
        "mixing": drawn(_LAYERS, units, kinds * units, gain=0.5),
        "mixing_bias": torch.zeros(_LAYERS, units),
        "update": drawn(_LAYERS, units, units, gain=0.3),
        "verdict_input": drawn(units, units),
        "verdict_input_bias": torch.zeros(units),
        "verdict": drawn(units, verdicts, gain=0.3),
        "verdict_bias": torch.zeros(verdicts),
    } | {name: drawn(units, readings, gain=0.1) for name in ("belief", "nudge") if readings}
    fixed = {name: torch.from_numpy(values).float() for name, values in ranges.items()}
    return fixed | {name: values.requires_grad_() for name, values in free.items()}


def descend(weights, loss, steps):
    """`loss` draws its own batch."""
    free = [values for values in weights.values() if values.requires_grad]
    optimiser = torch.optim.AdamW(free, weight_decay=0.06, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().mean().backward()
        torch.nn.utils.clip_grad_norm_(free, 10.0, foreach=True)
        optimiser.step()
        schedule.step()
    return {name: values.detach() for name, values in weights.items()}
