import numpy as np

from xwaveshrink._arithmetic import decay, least


def test_decay_is_the_exponential():
    x = np.concatenate([np.linspace(0, 60, 6001), [1e300, np.inf]])
    np.testing.assert_allclose(list(map(decay, x)), np.exp(-x), rtol=0, atol=1e-10)


def test_least_is_the_minimum():
    rng = np.random.default_rng(0)
    for length in (1, 7, 162):
        values = np.exp(rng.uniform(-300, 300, length))
        assert least(values) == values.min()
