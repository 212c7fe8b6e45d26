"""Fitting the network that judges the colour of the noise."""

import fitting
import numpy as np
import torch
from torch.nn import functional

from examples import NODES, WIDTH, Examples, transform_of
from xwaveshrink._noise import network
from xwaveshrink._noise.colour.features import finer_bands, links
from xwaveshrink._noise.colour.learned import log_sigma_of

UNITS = 48
# The result counts as harmful from this squared error over the raw data's.
HARM = 1.05**2
# The warning is given where harm is at least this likely.
ALARM = 0.15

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
        self.links = torch.from_numpy(links(transform)).float()
        self.finer = finer_bands(transform)
        weights = 0.7 ** torch.tensor(transform.band_levels)
        self.guidance = 3 * weights / weights.sum()

    def __len__(self):
        return len(self.examples.size)

    def judged(self, weights, chosen, guidance=0.0):
        """For each example: ln of the error over the raw data's, the pull, and the odds of harm."""
        batch = Examples(*(values[chosen] for values in self.examples))
        state = network.states(weights, batch.features, self.links.expand(len(batch.size), -1, -1))
        log_sigma = log_sigma_of(weights, state, batch.size, batch.ceiling, self.finer)
        off = torch.stack(log_sigma, dim=1) - batch.true_log_sigma
        miss = functional.smooth_l1_loss(off, 0 * off, beta=0.03, reduction="none").clip(max=3)
        pull = guidance * miss + _SHARPENING * miss / (miss + _NEAR)
        pull = pull @ self.guidance * (0.3 + 0.7 * batch.is_plain)
        return log_error(batch, off), pull, network.verdicts(weights, state)[:, 0]


def log_error(batch, off):
    """If ln σ is `off` by so much in each band."""
    place = (torch.asinh(off / WIDTH) - NODES[0]) / (NODES[1] - NODES[0])
    place = place.clip(0, len(NODES) - 1.001)[..., None]
    below, above = (batch.errors.gather(2, place.long() + step) for step in (0, 1))
    return torch.log(torch.lerp(below, above, place % 1).sum((1, 2)) + batch.beyond + _FLOOR)


def _buckets(batches):
    alike = {}
    for levels, batch in batches:
        alike.setdefault(levels, []).append(batch)
    return [Bucket(*item) for item in sorted(alike.items())]


def trained(batches, epochs):
    buckets = _buckets(batches)
    counts = torch.tensor(list(map(len, buckets)), dtype=float)
    features = torch.cat([bucket.examples.features.flatten(0, 1) for bucket in buckets])
    weights = fitting.initial(features.numpy(), buckets[0].links, UNITS, verdicts=1, outputs=2)

    def loss(done):
        bucket = buckets[torch.multinomial(counts, 1)]
        chosen = torch.randint(len(bucket), (fitting.BATCH,))
        guidance = _GUIDANCE_AT_FIRST if done < 0.2 else _GUIDANCE
        error, pull, odds = bucket.judged(weights, chosen, guidance)
        is_harmed = (error > np.log(HARM)).float()
        surprise = functional.binary_cross_entropy_with_logits(odds, is_harmed, reduction="none")
        return fitting.cost(error) + pull + surprise

    steps = int(epochs * counts.sum() / fitting.BATCH)
    return fitting.descend(weights, loss, steps) | {"alarm": torch.logit(torch.tensor(ALARM))}


def report(weights, batches):
    buckets = _buckets(batches)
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
