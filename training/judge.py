"""Fitting the network that judges the colour of the noise."""

import numpy as np
import torch
from torch.nn import functional

from examples import NODES, WIDTH, Examples, transform_of
from xwaveshrink._noise.colour import network

UNITS = 48
# Making the data worse costs this many times more than improving them by as much gains.
CAUTION = 4.0
# The result counts as harmful from this squared error over the raw data's.
HARM = 1.05**2
# The warning is given where harm is at least this likely.
ALARM = 0.1

_BATCH = 128
# No error is counted below this share of the raw data's, as the stand-in is not that exact.
_FLOOR = 0.002
# The true σ guides the start, and later only steadies what the error hardly depends on.
_GUIDANCE_AT_FIRST, _GUIDANCE = 0.5, 0.03
# Where ln σ can be known to within the first, it is drawn to the truth with the second's weight.
# Otherwise it would drift to wherever the stand-in differs from `Auto`.
_NEAR, _SHARPENING = 0.15, 0.1


class Bucket:
    """The examples whose bands are linked alike."""

    def __init__(self, levels, batches):
        joined = (torch.from_numpy(np.concatenate(part)) for part in zip(*batches, strict=True))
        self.examples, transform = Examples(*joined), transform_of(levels)
        self.links = torch.from_numpy(network.links(transform)).float()
        self.finer = network.finer_bands(transform)
        weights = 0.7 ** torch.tensor(transform.band_levels)
        self.guidance = 3 * weights / weights.sum()

    def __len__(self):
        return len(self.examples.size)

    def judged(self, weights, chosen, guidance=0.0):
        """For each example: ln of the error over the raw data's, the pull, and the odds of harm."""
        batch = Examples(*(values[chosen] for values in self.examples))
        state = network.states(weights, batch.features, self.links.expand(len(batch.size), -1, -1))
        log_sigma = network.log_sigma(weights, state, batch.size, batch.ceiling, self.finer)
        off = torch.stack(log_sigma, dim=1) - batch.true_log_sigma
        miss = functional.smooth_l1_loss(off, 0 * off, beta=0.03, reduction="none").clip(max=3)
        pull = guidance * miss + _SHARPENING * miss / (miss + _NEAR)
        pull = pull @ self.guidance * (0.3 + 0.7 * batch.is_plain)
        return log_error(batch, off), pull, network.odds_of_harm(weights, state)


def log_error(batch, off):
    """If ln σ is `off` by so much in each band."""
    place = (torch.asinh(off / WIDTH) - NODES[0]) / (NODES[1] - NODES[0])
    place = place.clip(0, len(NODES) - 1.001)[..., None]
    below, above = (batch.errors.gather(2, place.long() + step) for step in (0, 1))
    return torch.log(torch.lerp(below, above, place % 1).sum((1, 2)) + batch.beyond + _FLOOR)


def buckets_of(batches):
    alike = {}
    for levels, batch in batches:
        alike.setdefault(levels, []).append(batch)
    return [Bucket(*item) for item in sorted(alike.items())]


def trained(buckets, epochs):
    """The weights, as NumPy arrays."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    counts = torch.tensor(list(map(len, buckets)), dtype=float)
    fixed, free = _ranges(buckets), _initial(buckets)
    steps = int(epochs * counts.sum() / _BATCH)
    optimiser = torch.optim.AdamW(free.values(), weight_decay=0.08, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 3e-3, total_steps=steps, pct_start=0.1
    )
    for step, index in enumerate(torch.multinomial(counts, steps, replacement=True)):
        bucket, guidance = buckets[index], _GUIDANCE_AT_FIRST if step < steps / 5 else _GUIDANCE
        chosen = torch.randint(len(bucket), (_BATCH,))
        error, pull, odds = bucket.judged(fixed | free, chosen, guidance)
        is_harmed = (error > np.log(HARM)).float()
        loss = (
            error
            + CAUTION * error.clip(min=0)
            + pull
            + functional.binary_cross_entropy_with_logits(odds, is_harmed, reduction="none")
        )
        optimiser.zero_grad()
        loss.mean().backward()
        torch.nn.utils.clip_grad_norm_(free.values(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
    weights = {name: values.detach() for name, values in (fixed | free).items()}
    return weights | {"alarm": torch.logit(torch.tensor(ALARM))}


def report(weights, buckets):
    """On examples that were not trained on."""
    with torch.no_grad():
        judged = [bucket.judged(weights, slice(None)) for bucket in buckets]
        error, _, odds = map(torch.cat, zip(*judged, strict=True))
        best = torch.cat([log_error(b.examples, 0 * b.examples.size) for b in buckets])
    is_harmed, is_warned = error > np.log(HARM), odds > weights["alarm"]
    print(
        f"RMS error over the raw data's {(error.mean() / 2).exp():.4f}, "
        f"and with the true σ {(best.mean() / 2).exp():.4f}. "
        f"Worse than raw {is_harmed.float().mean():.2%}, "
        f"silently {(is_harmed & ~is_warned).float().mean():.2%}; "
        f"warned {is_warned.float().mean():.2%}."
    )


def _ranges(buckets):
    features = torch.cat([bucket.examples.features.flatten(0, 1) for bucket in buckets]).numpy()
    low, high = np.quantile(features, [0.0005, 0.9995], axis=0)
    held = features.clip(low, high)
    ranges = {"low": low, "high": high, "mean": held.mean(0), "sd": held.std(0) + 0.02}
    return {name: torch.from_numpy(values).float() for name, values in ranges.items()}


def _initial(buckets):
    def drawn(*shape, gain=1.0):
        return torch.randn(shape) * gain / shape[-2] ** 0.5

    features, links = (
        buckets[0].examples.features.shape[-1],
        buckets[0].links.shape[1] // len(buckets[0].links),
    )
    weights = {
        "input": drawn(features, UNITS),
        "input_bias": torch.zeros(UNITS),
        "mixing": drawn(network.LAYERS, UNITS, links * UNITS, gain=0.5),
        "mixing_bias": torch.zeros(network.LAYERS, UNITS),
        "update": drawn(network.LAYERS, UNITS, UNITS, gain=0.3),
        "output": drawn(UNITS, 2, gain=0.1),
        "harm_input": drawn(UNITS, UNITS // 2),
        "harm_input_bias": torch.zeros(UNITS // 2),
        "harm_output": torch.zeros(UNITS // 2),
        "harm_bias": torch.tensor(-3.0),
    }
    return {name: values.requires_grad_() for name, values in weights.items()}
