"""`ContinuousDictionary`, which holds the options of the continuous method."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from .._checks import check_choice, check_count


@dataclass(frozen=True)
class ContinuousDictionary:
    """Fit a sum of wavelets at free scales and positions, for unevenly spaced samples.

    Many plausible sums are drawn by reversible-jump Markov chain Monte Carlo, and compared with the
    samples at their own coordinates. The estimate is the mean of those curves, and the interval is
    made of their quantiles. The method works along one dimension of at most 50,000 samples, and
    takes the noise to be independent and normal. The default wavelet is sym8.

    Parameters
    ----------
    prior : {"normal", "cauchy"}, default "normal"
        The prior distribution of the coefficient that multiplies each wavelet.
    steps : int, default 500_000
        The number of steps in each chain. It must be at least 1,000, and is rounded down to a
        multiple of 50. The first half is discarded. More steps take more time, but no more memory.
    chains : int, default 4
        The number of independent chains. They run in parallel, and their draws are pooled.
    seed : int, default 0
        The same seed gives the same answer, whatever the chunks or the number of workers.

    Notes
    -----
    `posterior` summarises about 1,000 curves, at least 250 from each chain, and adds these:

    - ``sigma`` and ``n_elements``, the posterior means of the noise's deviation and of the number
      of wavelets, and ``n_samples``, the number of samples that were fitted.
    - ``birth_acceptance``, ``death_acceptance`` and ``update_acceptance``, the shares of the
      proposals to add, remove and change a wavelet that were accepted.
    - ``r_hat``, the split R-hat, which is 1 if the chains agree on the curve, and
      ``effective_sample_size``. Both come from variances summed over up to 512 samples.
      ``r_hat_n_elements`` and ``r_hat_residual`` are for the number of wavelets and the mean
      square of the residuals.
    - ``status``, a CF flag: ``ok``, ``poor_mixing``, ``constant``, ``too_few_positions`` or
      ``no_data``. A constant series is returned as it is. With fewer than four positions, the
      estimate is the mean at each, with no interval.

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
