import numpy as np
import pytest
from scipy import special

from xwaveshrink._methods import priors
from xwaveshrink._tables.smooth import Interpolant


def test_it_matches_the_function_inside_at_the_ends_and_outside():
    x = np.append(np.random.default_rng(0).random(9999), [0, 1 / 64, 63 / 64, 1, np.nan])
    found = Interpolant(special.ndtri, 1 / 64, 63 / 64, 2**-14)(x.reshape(4, -1).T)
    np.testing.assert_allclose(found, special.ndtri(x).reshape(4, -1).T, rtol=0, atol=3e-11)


def test_it_can_end_level():
    found = Interpolant(np.tanh, 0, 5, 2**-8, ends_level=True)(np.array([5, 6, np.inf]))
    np.testing.assert_allclose(found, np.tanh(5), rtol=1e-15)


@pytest.mark.parametrize("a", [0.04, 0.5, 3.0])
@pytest.mark.parametrize("weight", [0, 1e-4, 0.3, 1])
def test_the_laplace_median_is_the_same_with_and_without_tables(a, weight):
    x, weight = np.append(np.linspace(0, 50, 20001), 1e12), np.array(weight)
    tabulated, direct = (priors.Laplace(b).removed_by_median(x, weight) for b in (a, np.array(a)))
    np.testing.assert_allclose(tabulated, direct, rtol=0, atol=1e-9)
