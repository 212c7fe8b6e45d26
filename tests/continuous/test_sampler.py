"""The chain must leave known distributions as they are."""

import inspect
import types

import numpy as np
import pytest
import pywt
from scipy import stats

from xwaveshrink._continuous import moves
from xwaveshrink._continuous.elements import add_elements, tabulate
from xwaveshrink._continuous.model import FREE, Model, empty_state

TABLE = tabulate(pywt.Wavelet("sym8"))
X = np.sort(np.random.default_rng(0).random(16))
Y = np.random.default_rng(1).normal(size=16) * np.linspace(0.2, 4, 16)
COUNT = stats.nbinom(3, 0.4)
MODEL = Model(8.0, False, 4.0, True, count_shape=3.0, count_success=0.4)


def record(sampler, model, draws, sweeps, between=lambda state, random: None):
    """Return the scalars of each draw, and one element of each (NaN if it has none)."""
    state, random = empty_state(Y, model), np.random.default_rng(0)
    scalars, elements = np.empty(draws, state.scalars.dtype), np.full((draws, 5), np.nan)
    for draw in range(draws):
        between(state, random)
        sampler.advance(TABLE, X, model, state, random, sweeps)
        scalars[draw] = state.scalars[0]
        if count := scalars["count"][draw]:
            elements[draw] = state.elements[random.integers(count)]
    return scalars, elements


def assert_mean(series, expected, what):
    """Allow four standard errors, from the means of 40 long batches."""
    means = np.array([part.mean() for part in np.array_split(series, 40)])
    error = stats.sem(means)
    assert error < 0.06 * expected, f"too few draws to judge the {what}"
    assert abs(means.mean() - expected) < 4 * error, f"{what}: {means.mean()}, not {expected}"


def assert_prior(scalars, elements, cauchy=False):
    count = scalars["count"]
    assert_mean(count, COUNT.mean(), "mean count")
    assert_mean((count - COUNT.mean()) ** 2, COUNT.var(), "variance of the count")
    assert_mean(count == 0, COUNT.pmf(0), "chance of no element")
    scale, place, coefficient, _, anchor = elements[count > 0].T
    assert_mean(np.log(scale), np.log(8) / 2, "mean log scale")
    assert_mean(anchor != FREE, 0.5, "share of anchored elements")
    assert_mean(place, (0.5 + X.mean()) / 2, "mean place")
    standard = coefficient * scale / np.sqrt(scalars["prior_variance"][count > 0])
    law = stats.cauchy if cauchy else stats.norm
    assert_mean(np.abs(standard) < 1, 2 * law.cdf(1) - 1, "central mass of the coefficients")


def test_without_the_likelihood_the_chain_returns_the_prior():
    assert_prior(*record(moves, MODEL._replace(likelihood_weight=0.0), 20_000, 12))


def test_without_the_likelihood_the_cauchy_chain_returns_the_prior():
    # Proposals that heed the data would hardly ever reach the tails.
    model = MODEL._replace(likelihood_weight=0.0, cauchy=True, noise_guess=1e12)
    assert_prior(*record(moves, model, 20_000, 4), cauchy=True)


def test_dropping_the_count_from_the_birth_ratio_is_caught():
    source = inspect.getsource(moves)
    assert source.count("count * death_chance") == 1
    broken = types.ModuleType("broken")
    broken.__package__ = moves.__package__
    exec(source.replace("count * death_chance", "death_chance"), vars(broken))
    # Only the callers of the ratio need compiling again.
    for name in vars(moves).keys() - {"advance", "_birth", "_death", "_log_birth_ratio"}:
        setattr(broken, name, getattr(moves, name))
    with pytest.raises(AssertionError, match=r"mean count: 1\."):
        assert_prior(*record(broken, MODEL._replace(likelihood_weight=0.0), 5000, 4))


def test_redrawing_the_data_between_steps_returns_the_prior():
    """Geweke's check, which also covers the likelihood and the Gibbs draws."""

    def redraw(state, random):
        now = state.scalars[0]
        state.residuals[:] = random.normal(0, np.sqrt(now["noise_variance"]), X.size)
        now["residual_total"] = np.abs(state.residuals).sum()
        now["residual_bound"] = np.abs(state.residuals).max()

    model = MODEL._replace(noise_known=False, noise_guess=50.0)
    scalars, elements = record(moves, model, 60_000, 1, redraw)
    assert_prior(scalars, elements)
    assert_mean(scalars["prior_variance"] < stats.invgamma(1).median(), 0.5, "median of c")
    noise = stats.invgamma(0.5, scale=25)
    assert_mean(scalars["noise_variance"] < noise.median(), 0.5, "median of the noise variance")


@pytest.mark.parametrize("cauchy", [False, True])
@pytest.mark.parametrize("likelihood_weight", [0.0, 1.0])
def test_running_totals_agree_with_the_elements(cauchy, likelihood_weight):
    x = np.sort(np.random.default_rng(2).random(300))
    y = np.sin(20 * x) + (x > 0.5)
    model = Model(150.0, cauchy, 0.01, True, likelihood_weight=likelihood_weight)
    state = empty_state(y, model)
    moves.advance(TABLE, x, model, state, np.random.default_rng(0), 400)
    now = state.scalars[0]
    curve = np.full((1, x.size), now["intercept"])
    add_elements(TABLE, x, state.elements[:, :3].copy(), np.array([now["count"]]), curve)
    assert state.accepted.min() > 10
    np.testing.assert_allclose(state.residuals, y - curve[0], atol=1e-10)
    assert now["residual_total"] == pytest.approx(np.abs(state.residuals).sum())
    assert now["residual_bound"] >= np.abs(state.residuals).max()


@pytest.mark.parametrize("bound", [4.0, 1e9])
def test_samples_are_picked_in_proportion_to_their_residuals(bound):
    residuals, random = np.array([1.0, -4.0, 0.0, 3.0, -2.0]), np.random.default_rng(0)
    picks = np.bincount([moves._pick_sample(residuals, 10.0, bound, random) for _ in range(4000)])
    assert picks[2] == 0
    assert stats.chisquare(picks[[0, 1, 3, 4]], [400, 1600, 1200, 800]).pvalue > 1e-3
