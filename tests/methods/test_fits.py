"""The Bayesian methods' fits against their definitions, computed the slow way."""

import numpy as np
import pytest
import pywt
import xarray as xr
from scipy import optimize, stats

import xwaveshrink as xws
from tests.support import PYWT, assert_close, by_pywt, ignore_advice, noisy
from xwaveshrink._methods import priors
from xwaveshrink._summaries.magnitudes import Magnitudes


def details(data, wavelet="sym4", levels=6):
    return pywt.wavedec(data.values.copy(), wavelet, "periodization", levels)[:0:-1]


def mixture_sample(n=1000):
    rng = np.random.default_rng(0)
    return rng.normal(size=n) * np.where(rng.random(n) < 0.1, np.sqrt(11), 1)


def fit_sequence(x, method):
    return xws.fit(
        xr.DataArray(x, dims="i"), "i", transform="none", sigma=1.0, method=method
    ).squeeze()


def test_marginal_likelihood_is_where_em_ends():
    x, weight, variance = mixture_sample(), 0.5, 5.0
    for _ in range(3000):
        slab = weight * stats.norm.pdf(x, scale=np.sqrt(1 + variance))
        signal = slab / (slab + (1 - weight) * stats.norm.pdf(x))
        weight, variance = signal.mean(), signal @ x**2 / signal.sum() - 1
    fit = fit_sequence(x, "mixture")
    np.testing.assert_allclose([fit.weight, fit.variance], [weight, variance], rtol=1e-5)


def test_conditional_likelihood_is_the_best_over_every_count():
    x = mixture_sample()
    squares = np.sort(x**2)[::-1]

    def score(q):
        w, c = q / len(x), max(squares[:q].mean() - 1, 0)
        slab = np.log(w) + stats.norm.logpdf(np.sqrt(squares[:q]), scale=np.sqrt(1 + c))
        return slab.sum() + (np.log1p(-w) + stats.norm.logpdf(np.sqrt(squares[q:]))).sum(), w, c

    fit = fit_sequence(x, xws.NormalMixture("cml"))
    assert_close([fit.weight, fit.variance], max(map(score, range(1, len(x))))[1:])


@pytest.mark.parametrize(
    "method",
    [
        xws.NormalMixture(rule="select"),
        xws.Robust(rule="select"),
        xws.Robust("cauchy-t", rule="select"),
    ],
    ids=str,
)
def test_selection_keeps_what_is_more_likely_signal(method):
    data = xr.DataArray(mixture_sample() * np.where(np.arange(1000) % 40, 1, 20), dims="i")
    found = data.waveshrink.threshold("i", method=method, sigma=1.0, probability=True)
    np.testing.assert_array_equal(found.estimate != 0, found.probability >= 0.5)
    np.testing.assert_array_equal(
        found.estimate != 0, abs(data) >= fit_sequence(data.values, method).threshold
    )
    assert 10 < (found.estimate != 0).sum() < 500


def test_bayesthresh_constants():
    data, cut = noisy(1024, "blocks")[0], np.sqrt(2 * np.log(1024))
    bands = details(data)
    kept = [d if len(d) < 32 else d[np.abs(d) > cut] for d in bands]
    lengths, counts = np.array([[len(d) for d in each] for each in (bands, kept)])
    squares = np.array([d @ d for d in kept])

    def loss(log_c1):
        total = 1 + np.exp(log_c1) / np.sqrt(lengths)
        return (
            counts * (np.log(total) + 2 * stats.norm.logsf(cut / np.sqrt(total))) + squares / total
        ).sum()

    variance = np.exp(
        optimize.minimize_scalar(loss, bounds=(0, 14), options={"xatol": 1e-9}).x
    ) / np.sqrt(lengths)
    c2 = (counts / (2 * stats.norm.sf(cut / np.sqrt(1 + variance)))).sum() / 6
    fit = data.waveshrink.fit("time", method="bayesthresh", sigma=1.0, levels=6, **PYWT)
    np.testing.assert_allclose(
        [fit.variance, fit.weight], [variance, np.minimum(c2 / lengths, 1)], rtol=1e-5
    )


def test_abws_hyperparameters():
    data = noisy(1024, "bumps")[0]
    y, bands = data.values, details(data, "db3")
    epsilon = np.percentile(np.abs(np.diff(y)), 1)

    def basis(level):
        return by_pywt(0 * y, lambda d, j: np.eye(len(d))[0] * (j == level), "db3", 6)

    tau = np.array([epsilon / (3 * np.ptp(basis(level))) for level in range(1, 7)])
    c_tau = 2 ** (np.arange(1, 7) / 2) * 1.315 * np.abs(y - y.mean()).max() / 3
    sigma = np.sqrt((1.4826 * np.median(np.abs(bands[0]))) ** 2 - tau[0] ** 2)
    p = [
        np.mean(np.abs(d) > np.sqrt(2 * np.log(len(d)) * (sigma**2 + t**2)))
        for d, t in zip(bands, tau, strict=True)
    ]
    fit = data.waveshrink.fit("time", method="abws", wavelet="db3", levels=6, **PYWT)
    assert_close([fit.tau, fit.weight, fit.sigma], [tau, p, [sigma] * 6])
    np.testing.assert_allclose(fit.c_tau, c_tau, rtol=1e-3)


@pytest.mark.parametrize("model", ["normal", "bivariate-t"])
def test_the_joint_fit_is_at_least_as_likely_as_the_papers_em(model):
    data = xws.datasets.signal("doppler") + xws.datasets.noise("student-t", df=5)
    bands, law = details(data), stats.norm if model == "normal" else stats.t(5)

    def parts(d, sigma, weight, c):
        wide = sigma * np.sqrt(1 + c)
        return (1 - weight) * law.pdf(d / sigma) / sigma, weight * law.pdf(d / wide) / wide

    def precision(z):
        return 1 if model == "normal" else 6 / (5 + z * z)

    def likelihood(sigma, weights, cs):
        return sum(
            np.log(sum(parts(d, sigma, w, c))).sum()
            for d, w, c in zip(bands, weights, cs, strict=True)
        )

    sigma, weights, cs = 1.0, [0.2] * 6, [30.0] * 6
    for _ in range(300):
        signal = [
            slab / (null + slab) for null, slab in map(parts, bands, [sigma] * 6, weights, cs)
        ]
        slabs = [
            (g * precision(d / sigma / np.sqrt(1 + c))) @ d**2 / g.sum()
            for d, g, c in zip(bands, signal, cs, strict=True)
        ]
        d, rest = np.concatenate(bands), 1 - np.concatenate(signal)
        sigma = np.sqrt((rest * precision(d / sigma)) @ d**2 / rest.sum())
        weights, cs = [g.mean() for g in signal], [max(slab / sigma**2 - 1, 3) for slab in slabs]
    fit = data.waveshrink.fit("time", method=xws.Robust(model), levels=6, **PYWT)
    assert (
        likelihood(fit.sigma.values[0], fit.weight.values, fit.variance.values)
        > likelihood(sigma, weights, cs) - 1e-6
    )
    assert fit.sigma[0] == pytest.approx(sigma, rel=0.03)


@ignore_advice
@pytest.mark.parametrize("model", ["bivariate-t", "cauchy-t", "t-t", "normal-t"])
def test_scale_and_degrees_of_freedom_are_recovered(model):
    rng = np.random.default_rng(0)
    x = 2 * rng.standard_t(4, 200_000) + 300 * rng.normal(size=200_000) * (
        rng.random(200_000) < 0.02
    )
    fit = xws.fit(
        xr.DataArray(x, dims="i"), "i", transform="none", method=xws.Robust(model, df=None)
    ).squeeze()
    np.testing.assert_allclose([fit.sigma, fit.df, fit.weight], [2, 4, 0.02], rtol=0.1)
    assert fit.status == 0


def test_degrees_of_freedom_by_level_and_a_known_sigma_are_kept():
    fit = noisy()[0].waveshrink.fit("time", method=xws.Robust(df=[5, 6, 7]), levels=3, sigma=1.1)
    assert fit.df.values.tolist() == [5, 6, 7]
    assert (fit.sigma == 1.1).all()


def test_a_fit_that_stops_short_is_flagged(monkeypatch):
    minimize = optimize.minimize
    monkeypatch.setattr(
        optimize, "minimize", lambda *a, **k: minimize(*a, **k | {"options": {"maxiter": 1}})
    )
    with pytest.warns(xws.WaveshrinkWarning, match="did not converge"):
        assert noisy()[0].waveshrink.fit("time", method="robust").status != 0


@pytest.mark.parametrize("share", [0, 0.002, 0.1, 0.9, 1])
@pytest.mark.parametrize("size", [50, 3000])
def test_the_weight_is_the_root_that_scipy_finds(share, size):
    rng = np.random.default_rng(size)
    x = rng.normal(size=size) + (rng.random(size) < share) * rng.laplace(scale=2, size=size)
    beta = priors.Laplace(0.5).ratio(np.abs(x)) - 1

    def score(w):
        return (beta / (1 + w * beta)).sum()

    lowest = 1e-12
    expected = 1 if score(1) >= 0 else lowest
    if score(1) < 0 < score(lowest):
        expected = optimize.brentq(score, lowest, 1, xtol=1e-15)
    found, _ = xws.EBayes(universal_bound=False).fit_prior(Magnitudes.of_rows(x[None]))
    assert found.item() == pytest.approx(expected, rel=1e-9)
