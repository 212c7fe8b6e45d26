"""Fitting the network that judges the colour of the noise.

Where noise and signal look alike, the truth is one of two far apart, and the error has a plateau
between them on which gradient descent would stall. So the network gives a few readings, each drawn
to one quantile of the true σ, and then learns which of them costs the least.
"""

import fitting
import numpy as np
import torch
from torch.nn import functional

from examples import NODES, WIDTH, Examples, transform_of
from xwaveshrink._noise import network
from xwaveshrink._noise.colour.features import finer_bands, links
from xwaveshrink._noise.colour.learned import MARGIN, preferences, readings

UNITS = 48
QUANTILES = torch.tensor([0.03, 0.2, 0.5])
# A result counts as harmful from this squared error over the raw data's.
HARM = 1.05**2
# This share of the simulations gets the warning, unless harm is less likely than the second.
WARNED, LEAST_RISK = 0.05, 0.035

# No error is counted below this share of the raw data's, as the stand-in is not that exact.
_FLOOR = 0.002
# The weights of the pull to the quantiles, and of the choice among them, beside the cost's.
_PULL, _CHOICE = 2.0, 0.5


class Bucket:
    """The examples whose bands are linked alike."""

    def __init__(self, levels, batches):
        joined = (torch.from_numpy(np.concatenate(part)) for part in zip(*batches, strict=True))
        self.examples, transform = Examples(*joined), transform_of(levels)
        self.links = torch.from_numpy(links(transform)).float()
        self.finer = finer_bands(transform)
        importance = 0.8 ** torch.tensor(transform.band_levels)
        self.importance = importance / importance.sum()

    def __len__(self):
        return len(self.examples.size)

    def judged(self, weights, batch):
        """By example, band and reading, how far ln σ is off; and the verdicts."""
        state = network.states(weights, batch.features, self.links.expand(len(batch.size), -1, -1))
        log_sigma = torch.stack(readings(weights, state, batch.size, batch.ceiling, self.finer), 1)
        return log_sigma - batch.true_log_sigma[..., None], network.verdicts(weights, state)

    def loss(self, weights):
        chosen = torch.randint(len(self), (fitting.BATCH,))
        batch = Examples(*(values[chosen] for values in self.examples))
        off, verdicts = self.judged(weights, batch)
        miss = functional.smooth_l1_loss(off, 0 * off, beta=0.02, reduction="none")
        pull = (miss * torch.where(off > 0, 1 - QUANTILES, QUANTILES)).sum(2) @ self.importance
        errors, (odds, odds_of_harm) = log_errors(batch, off), verdicts.chunk(2, dim=1)
        surprise = functional.binary_cross_entropy_with_logits(
            odds_of_harm, (errors > np.log(HARM)).float(), reduction="none"
        )
        return (
            (preferences(verdicts.detach())[0] * fitting.cost(errors)).sum(1)
            + _PULL * pull * (0.3 + 0.7 * batch.is_plain)
            + _CHOICE * fitting.regret(odds, fitting.cost(errors))
            + surprise.mean(1)
        )

    @torch.no_grad()
    def outcomes(self, weights, margin):
        """For each example, ln of the error with our σ and with the true one, and the risk."""
        off, verdicts = self.judged(weights, self.examples)
        preference, risk = preferences(verdicts, margin)
        off = (off * preference[:, None]).sum(2)
        errors = log_errors(self.examples, torch.stack([off, 0 * off], dim=2))
        return *errors.T, (preference * risk).sum(1)


def log_errors(batch, off):
    """By example and reading, ln of the squared error over the raw data's."""
    place = (torch.asinh(off / WIDTH) - NODES[0]) / (NODES[1] - NODES[0])
    place = place.clip(0, len(NODES) - 1.001)
    below, above = (batch.errors.gather(2, place.long() + step) for step in (0, 1))
    return torch.log(torch.lerp(below, above, place % 1).sum(1) + batch.beyond[:, None] + _FLOOR)


def trained(batches, epochs):
    buckets, count = _buckets(batches), len(QUANTILES)
    sizes = torch.tensor(list(map(len, buckets)), dtype=float)
    features = torch.cat([bucket.examples.features.flatten(0, 1) for bucket in buckets])
    weights = fitting.initial(features.numpy(), buckets[0].links, UNITS, 2 * count, count)
    steps = int(epochs * sizes.sum() / fitting.BATCH)
    drawn = iter(torch.multinomial(sizes, steps, replacement=True))
    weights = fitting.descend(weights, lambda: buckets[next(drawn)].loss(weights), steps)
    risk = _outcomes(weights, buckets)[2]
    return weights | {"alarm": risk.quantile(1 - WARNED).clip(min=LEAST_RISK)}


def report(weights, batches):
    buckets = _buckets(batches)
    for margin in (0, MARGIN, 2 * MARGIN):
        error, best, risk = _outcomes(weights, buckets, margin)
        is_harmed, is_warned = error > np.log(HARM), risk > weights["alarm"]
        print(
            f"With a margin of {margin:.2f}: "
            f"RMS error over the raw data's {(error.mean() / 2).exp():.4f}, "
            f"and with the true σ {(best.mean() / 2).exp():.4f}. "
            f"Worse than raw {is_harmed.float().mean():.2%}, "
            f"silently {(is_harmed & ~is_warned).float().mean():.2%}; "
            f"warned {is_warned.float().mean():.2%}, from a risk of {weights['alarm']:.1%}."
        )


def _outcomes(weights, buckets, margin=0):
    return list(map(torch.cat, zip(*(b.outcomes(weights, margin) for b in buckets), strict=True)))


def _buckets(batches):
    alike = {}
    for levels, batch in batches:
        alike.setdefault(levels, []).append(batch)
    return [Bucket(*item) for item in sorted(alike.items())]
