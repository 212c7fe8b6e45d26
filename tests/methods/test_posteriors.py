"""Every Bayesian rule, probability and variance against quadrature."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import xwaveshrink as xws

POINTS = [0.0, 0.003, 0.7, 2.5, 3.4, 5.0, 12.0]
WEIGHT, C, DF = 0.2, 9.0, 5.0
VALUES = {"weight": WEIGHT, "variance": C, "df": DF, "a": 0.5, "tau": 0.3, "c_tau": 4.0}


def normal(x, variance=1.0):
    return np.exp(-x * x / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def student(x, df, square=1.0):
    height = np.exp(special.gammaln((df + 1) / 2) - special.gammaln(df / 2)) / np.sqrt(
        np.pi * df * square
    )
    return height * (1 + x * x / (df * square)) ** (-(df + 1) / 2)


def quasi_cauchy(u):
    return (1 - abs(u) * np.sqrt(np.pi / 2) * special.erfcx(abs(u) / np.sqrt(2))) / np.sqrt(
        2 * np.pi
    )


def bivariate_t(u, e):
    return stats.multivariate_t([0, 0], [[C, 0], [0, 1]], df=DF).pdf([u, e])


def independent(signal, noise=normal):
    return lambda u, e: signal(u) * noise(e), noise


def t_noise(e):
    return student(e, DF)


# The joint density of signal and noise, and that of noise alone.
MODELS = {
    xws.EBayes(rule="mean"): independent(lambda u: np.exp(-abs(u) / 2) / 4),
    xws.EBayes("cauchy", rule="mean"): independent(quasi_cauchy),
    xws.NormalMixture(rule="mean"): independent(lambda u: normal(u, C)),
    xws.Robust("normal"): independent(lambda u: normal(u, C)),
    xws.Robust("normal-t"): independent(lambda u: normal(u, C), t_noise),
    xws.Robust("t-t"): independent(lambda u: student(u, DF, C), t_noise),
    xws.Robust("cauchy-t"): independent(lambda u: student(u, 1, C), t_noise),
    xws.Robust("bivariate-t"): (bivariate_t, t_noise),
}
MEDIANS = [
    (xws.EBayes(), 0),
    (xws.EBayes("cauchy"), 1),
    (xws.NormalMixture(), 2),
    (xws.BayesThresh(), 2),
]


def integral(function, x, start=-np.inf):
    cuts = [start, *sorted(c for c in {0.0, x, -30.0, x + 30} if c > start), np.inf]
    return sum(
        integrate.quad(function, a, b, epsabs=1e-16, epsrel=1e-11)[0]
        for a, b in itertools.pairwise(cuts)
    )


def evaluate(formula, x):
    return np.squeeze(
        formula(np.array([x]), {name: np.array([value]) for name, value in VALUES.items()})
    )


@pytest.mark.parametrize("method", MODELS, ids=str)
@pytest.mark.parametrize("x", POINTS)
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_mean_probability_and_variance(method, x):
    joint, noise = MODELS[method]
    mass, first, second = (
        WEIGHT * integral(lambda u, k=k: u**k * joint(u, x - u), x) for k in range(3)
    )
    total = mass + (1 - WEIGHT) * noise(x)
    expected = [first / total, mass / total, second / total - (first / total) ** 2]
    found = [x - evaluate(method.removed, x), *evaluate(method.posterior, x)]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("method", "model"), MEDIANS, ids=str)
@pytest.mark.parametrize("x", POINTS)
def test_median(method, model, x):
    joint, noise = list(MODELS.values())[model]

    def above(start):
        return WEIGHT * integral(lambda u: joint(u, x - u), x, start)

    half = (above(-np.inf) + (1 - WEIGHT) * noise(x)) / 2
    expected = optimize.brentq(lambda m: above(m) - half, 0, x) if above(0) > half else 0
    assert x - evaluate(method.removed, x) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("x", POINTS)
def test_two_normals(x):
    def moment(k, weight, deviation):
        return weight * integral(lambda u: u**k * normal(u, deviation**2) * normal(x - u), x)

    mass, first, second = (moment(k, WEIGHT, 4.0) + moment(k, 1 - WEIGHT, 0.3) for k in range(3))
    expected = [first / mass, moment(0, WEIGHT, 4.0) / mass, second / mass - (first / mass) ** 2]
    found = [x - evaluate(xws.ABWS().removed, x), *evaluate(xws.ABWS().posterior, x)]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("x", [1e-6, 9e-5, 2e-4])
def test_the_cauchy_median_near_zero(x):
    # With no point mass, it has the slope E[μ; μ > 0] / f(0) = 1/3 there.
    assert xws.sequence.posterior_median(x, 1.0, prior="cauchy") == pytest.approx(x / 3, rel=1e-3)
