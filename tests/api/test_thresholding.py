import numpy as np
import pytest
import xarray as xr

from tests.support import METHODS, assert_close, mse
from xwaveshrink import sequence


@pytest.fixture
def truth():
    rng = np.random.default_rng(1)
    means = rng.uniform(-9, 9, (400, 3)) * (
        rng.random((400, 3)) < np.linspace(0.4, 0, 400)[:, None]
    )
    return xr.DataArray(2 * means, {"gene": np.arange(400) ** 2, "tissue": list("abc")})


@pytest.fixture
def scores(truth):
    return truth + 2 * np.random.default_rng(0).normal(size=truth.shape)


@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("bayesthresh", "abws")])
def test_each_method_runs_on_a_sequence_with_gaps(scores, truth, method):
    scores[5] = np.nan
    found = scores.waveshrink.threshold("gene", method=method, sigma=2.0)
    assert mse(found, truth, scores.isnull()) < mse(0, truth) / 2
    np.testing.assert_array_equal(found.isnull(), scores.isnull())
    fit = scores.waveshrink.fit("gene", method=method, sigma=2.0, transform="none")
    assert (fit.n_coefficients == 399).all()
    assert_close(scores.chunk(gene=70).waveshrink.threshold("gene", fit=fit), found)


@pytest.mark.parametrize("chunks", [None, {"gene": 150, "tissue": 2}])
def test_varying_weights_are_those_of_the_sequence_functions(scores, chunks):
    data, x = scores.chunk(chunks) if chunks else scores, scores.values.T / 2
    constants = 1 / (1 + np.sqrt(scores.gene))
    expected = {
        "monotone": sequence.fit_monotone_weights(x),
        "c": sequence.fit_proportional_weights(x, constants)[1],
    }
    for weights, fitted in zip(["monotone", constants[::-1]], expected.values(), strict=True):
        found = data.waveshrink.threshold("gene", sigma=2.0, weights=weights, probability=True)
        assert_close(found.estimate.T, 2 * sequence.posterior_median(x, fitted))
        assert (found.probability.where(found.estimate != 0, 1) > 0.5).all()
        assert found.estimate.chunks == data.chunks


def test_values_up_to_1e150():
    x = np.append(np.random.default_rng(0).normal(size=99), [40, -1e5, 1e150])
    found = xr.DataArray(x, dims="i").waveshrink.threshold("i", sigma=1.0)
    np.testing.assert_allclose(
        found, sequence.posterior_median(x, sequence.fit_weight(x)), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bayesthresh"}, "sequence has none"),
        ({"method": "abws"}, "give both"),
        ({"method": "continuous"}, "denoise or posterior"),
        ({"method": "sure", "probability": True}, "no probability"),
        ({"weights": "rising"}, "'monotone'"),
        ({"weights": "monotone", "method": "fdr"}, "needs EBayes"),
        ({"weights": "monotone", "pool": "tissue"}, "each sequence alone"),
        ({"weights": xr.DataArray(np.zeros(400), dims="gene")}, "above 0"),
    ],
)
def test_combinations_with_no_meaning_say_why(scores, options, message):
    with pytest.raises(ValueError, match=message):
        scores.waveshrink.threshold("gene", **options)
