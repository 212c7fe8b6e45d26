"""The method object."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from .._checks import check_choice, check_count


@dataclass(frozen=True)
class ContinuousDictionary:
    """Fit a sum of wavelets at free scales and positions, for unevenly spaced samples.

    The sum is sampled by reversible-jump MCMC at the samples' own coordinates, along one
    dimension of at most 50,000 samples. The estimate is the posterior mean, and bands are
    posterior quantiles. The noise is taken to be independent and normal. The default wavelet
    is sym8.

    Parameters
    ----------
    prior : {"normal", "cauchy"}, default "normal"
        The prior of an element's coefficient.
    steps : int, default 500_000
        Steps per chain, at least 1,000, rounded down to a multiple of 50. The first half is
        discarded. Time grows with it, and memory does not.
    chains : int, default 4
        Independent chains. They run in parallel and their draws are pooled.
    seed : int, default 0
        One seed gives one answer, whatever the chunks or the number of workers.

    Notes
    -----
    The sampler and the forms of the priors follow the paper's supplement. The priors'
    constants, the Cauchy prior and the defaults are this library's.

    References
    ----------
    Chu, Clyde and Liang (2009), Statistica Sinica, 1419–1438.

    Examples
    --------
    >>> ContinuousDictionary(prior="cauchy", chains=8)
    ContinuousDictionary(prior='cauchy', steps=500000, chains=8, seed=0)
    """

    name: ClassVar[str] = "continuous"

    prior: Literal["normal", "cauchy"] = "normal"
    steps: int = 500_000
    chains: int = 4
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("prior", self.prior, ("normal", "cauchy"))
        for option, least in (("steps", 1000), ("chains", 1), ("seed", 0)):
            object.__setattr__(self, option, check_count(option, getattr(self, option), least))
