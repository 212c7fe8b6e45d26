import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import assert_close
from xwaveshrink import sequence

PRIORS = ["laplace", "cauchy"]


def sparse(seed=0, shape=(3, 200)):
    rng = np.random.default_rng(seed)
    chance = np.linspace(0.7, 0.01, shape[-1])
    return rng.normal(size=shape) + rng.uniform(-7, 7, shape) * (rng.random(shape) < chance)


def likelihood(x, weight):
    """Under the quasi-Cauchy prior, whose marginal is elementary."""
    slab = -np.expm1(-x * x / 2) / (x * x * np.sqrt(2 * np.pi))
    return np.log((1 - weight) * stats.norm.pdf(x) + weight * slab).sum()


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("rule", [sequence.posterior_median, sequence.posterior_mean])
@pytest.mark.parametrize("weight", [1e-9, 0.3, 1.0])
def test_rules_shrink_monotonically_from_zero_to_1e150(prior, rule, weight):
    x = np.concatenate([[0], np.geomspace(1e-300, 1e150, 3000)])
    found = rule(x, weight, prior=prior)
    assert ((found >= 0) & (found <= x)).all()
    assert (np.diff(found) >= -1e-15).all()
    assert_close(rule(-x, weight, prior=prior), -found, 0)
    far = x > 1e3
    expected = x[far] - (0.5 if prior == "laplace" else 2 / x[far])
    np.testing.assert_allclose(found[far], expected, rtol=1e-11)


@pytest.mark.parametrize("prior", PRIORS)
def test_a_weight_of_zero_keeps_nothing(prior):
    assert not sequence.posterior_median([1, 50, 1e9], 0, prior=prior).any()
    assert not sequence.posterior_mean([1, 50, 1e9], 0, prior=prior).any()
    assert sequence.threshold_from_weight(0, prior=prior) == np.inf


@pytest.mark.parametrize("prior", PRIORS)
def test_the_median_leaves_zero_at_its_threshold(prior):
    weight = np.geomspace(1e-8, 0.99, 30)
    t = sequence.threshold_from_weight(weight, prior=prior)
    assert not sequence.posterior_median(t - 1e-6, weight, prior=prior).any()
    assert sequence.posterior_median(t + 1e-6, weight, prior=prior).all()
    np.testing.assert_allclose(sequence.weight_from_threshold(t, prior=prior), weight, rtol=1e-9)


def test_without_the_universal_bound_the_weight_is_the_likelihood_peak():
    x = np.append(np.random.default_rng(0).normal(size=20000), 9.0)
    best = optimize.minimize_scalar(
        lambda u: -likelihood(x, np.exp(u)), bounds=(-20, 0), options={"xatol": 1e-9}
    )
    free = sequence.fit_weight(x, prior="cauchy", universal_bound=False)
    assert free == pytest.approx(np.exp(best.x), rel=1e-4)
    assert free < sequence.fit_weight(x, prior="cauchy")


def test_arguments_broadcast_and_fits_run_along_the_last_axis():
    x, a = sparse(), np.array([0.2, 0.5, 1.0])
    assert sequence.posterior_median(x[0], [[0.1], [0.2]], a=a[:, None, None]).shape == (3, 2, 200)
    assert_close(
        sequence.fit_weight(x, a=a),
        [sequence.fit_weight(*p[:1], a=p[1]) for p in zip(x, a, strict=True)],
    )
    assert_close(sequence.fit_weight_and_scale(x)[1][2], sequence.fit_weight_and_scale(x[2])[1])
    assert_close(sequence.fit_monotone_weights(x)[1], sequence.fit_monotone_weights(x[1]))
    c = 1 / np.arange(1, 201)
    assert_close(
        sequence.fit_proportional_weights(x, c)[1][1], sequence.fit_proportional_weights(x[1], c)[1]
    )


def test_missing_values_are_left_out():
    x = sparse()[0]
    holed = np.insert(x, [5, 90], [np.nan, np.inf])
    assert sequence.fit_weight(holed) == sequence.fit_weight(x)
    assert_close(
        np.delete(sequence.fit_monotone_weights(holed), [5, 91]), sequence.fit_monotone_weights(x)
    )
    assert np.isnan(sequence.fit_weight([np.nan]))
    assert np.isnan(sequence.posterior_median(np.nan, 0.5))


@pytest.mark.parametrize("seed", range(5))
def test_varying_weights_are_the_most_likely_of_their_kind(seed):
    x, c = sparse(seed, (60,)), 1 / np.arange(1, 61)
    lowest = sequence.weight_from_threshold(np.sqrt(2 * np.log(60)), prior="cauchy")
    falling = {"type": "ineq", "fun": lambda w: -np.diff(w)}
    best = optimize.minimize(
        lambda w: -likelihood(x, w),
        np.full(60, 0.5),
        bounds=[(lowest, 1)] * 60,
        constraints=falling,
    )
    assert likelihood(x, sequence.fit_monotone_weights(x, prior="cauchy")) > -best.fun - 1e-6
    searched = max(likelihood(x, np.clip(z * c, lowest, 1)) for z in np.geomspace(0.01, 100, 3000))
    assert (
        likelihood(x, sequence.fit_proportional_weights(x, c, prior="cauchy")[1]) > searched - 1e-6
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sequence.posterior_mean(1, 1.5), "weight=1.5"),
        (lambda: sequence.posterior_mean(1, 0.5, prior="normal"), "'laplace', 'cauchy'"),
        (lambda: sequence.fit_weight([1, 2], a=0), "a=0"),
        (lambda: sequence.fit_weight([]), "empty"),
        (lambda: sequence.weight_from_threshold(-1), "t=-1"),
        (lambda: sequence.fit_proportional_weights([1, 2], [1, -1]), "c=-1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
