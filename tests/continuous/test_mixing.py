import numpy as np
import pytest
from scipy.signal import lfilter

from xwaveshrink._continuous.summary import diagnose


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_autoregressive_chains_have_their_known_sample_size(memory):
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 4000, 20)), axis=1)
    r_hat, size = diagnose(draws)
    assert r_hat == pytest.approx(1, abs=0.01)
    assert size == pytest.approx(16_000 * (1 - memory) / (1 + memory), rel=0.1)


def test_r_hat_follows_its_definition():
    draws = np.random.default_rng(0).normal(size=(3, 40)) + np.arange(3)[:, None]
    halves = draws.reshape(6, 20)
    within, between = halves.var(axis=1, ddof=1).mean(), 20 * halves.mean(axis=1).var(ddof=1)
    r_hat, size = diagnose(draws)
    assert r_hat == pytest.approx(np.sqrt((19 / 20 * within + between / 20) / within))
    assert size < 20


def test_a_drift_shows_in_a_single_chain():
    assert diagnose(np.linspace(0, 1, 101)[None])[0] > 2


def test_chains_that_never_move():
    assert diagnose(np.array([[1.0] * 10, [2.0] * 10]))[0] == np.inf
    assert np.isnan(diagnose(np.ones((2, 10)))).all()
