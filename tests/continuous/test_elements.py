import numpy as np
import pytest
import pywt

from xwaveshrink._continuous.elements import evaluate, tabulate


@pytest.mark.parametrize("name", ["sym8", "sym4", "db6", "coif2", "bior2.4", "bior4.4"])
def test_elements_match_pywavelets(name):
    *_, psi, grid = pywt.Wavelet(name).wavefun(level=14)
    psi = psi / np.sqrt(np.trapezoid(psi**2, grid))
    grid = grid - np.average(grid, weights=psi**2)
    x = np.sort(np.random.default_rng(0).random(2000))
    found, head = np.zeros((2, x.size))
    start, stop = evaluate(tabulate(pywt.Wavelet(name)), x, 25.0, 0.4, head)
    found[start:stop] = head[: stop - start]
    expected = 5 * np.interp(25 * (x - 0.4), grid, psi, left=0, right=0)
    expected *= np.sign(found @ expected)  # The sign is a convention, and the priors ignore it.
    assert 0 < start < stop < x.size
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


def test_haar_is_a_centred_step():
    x, head = np.array([0.2, 0.4, 0.49, 0.51, 0.6, 0.8]), np.zeros(6)
    assert evaluate(tabulate(pywt.Wavelet("haar")), x, 4.0, 0.5, head) == (1, 5)
    np.testing.assert_allclose(head[:4], [2, 2, -2, -2])


def test_a_wavelet_without_finite_energy_is_refused():
    with pytest.raises(ValueError, match=r"too rough.*sym8"):
        tabulate(pywt.Wavelet("rbio3.1"))
