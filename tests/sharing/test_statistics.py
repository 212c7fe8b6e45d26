import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from tests.support import assert_close
from xwaveshrink._across.teams import mixed
from xwaveshrink._patches import filters as patches
from xwaveshrink._summaries import covariance
from xwaveshrink._wavelets.bank import Bank
from xwaveshrink._wavelets.transform import Transform

WHITE = np.pad([[1.0]], patches.REACH)


@pytest.mark.parametrize("size", [1, 4, 7])
def test_mixing_is_a_matrix_product_that_no_cut_changes(size):
    random = np.random.default_rng(0)
    weights, rows = random.normal(size=(3, size)), random.normal(size=(size, 1000))
    assert_close(mixed(weights, rows), weights @ rows, 1e-12)
    assert (mixed(weights, rows[:, 3:700]) == mixed(weights, rows)[:, 3:700]).all()


def test_products_of_rounded_values_add_up_exactly():
    rows = covariance.rounded(np.random.default_rng(0).normal(0, 50, (9, 5000)))
    parts = [covariance.products(part) for part in np.split(rows, [1, 1234], axis=1)]
    assert (sum(reversed(parts)) == covariance.products(rows)).all()


def test_the_gain_is_the_best_factor_for_a_noisy_component():
    random = np.random.default_rng(0)
    truth = np.outer(np.full(400, 0.05), random.normal(0, 1.3, 800))
    data = truth + random.normal(size=truth.shape)
    eigenvalues, axes = np.linalg.eigh(data @ data.T / 800)
    component = np.outer(axes[:, -1], axes[:, -1] @ data)
    gains = covariance.gain(eigenvalues, 0.5)
    assert gains[-1] == pytest.approx((component * truth).sum() / (component**2).sum(), abs=0.06)
    assert gains[:-1].max() < 0.1


@pytest.mark.parametrize("count", [20, 200, 20_000])
def test_independent_noise_shows_no_correlation(count):
    noise = np.random.default_rng(0).normal(size=(40, count))
    assert_close(covariance.noise_correlation(noise @ noise.T / count, count), np.eye(40), 0.03)


def test_shared_noise_is_found_but_variance_beyond_the_noise_is_not():
    shared = 0.3 + 0.7 * 0.6 ** abs(np.subtract.outer(range(16), range(16)))
    assert_close(covariance.noise_correlation(shared, 1e6), shared, 0.01)
    assert_close(covariance.noise_correlation(np.eye(16) + 0.5, 1e6), np.eye(16), 0.01)


def test_equal_bands_make_white_noise_and_louder_coarse_ones_make_it_smooth():
    transform = Transform(Bank.of("sym4"), (2, 3), False, (64, 64), ("reflect",) * 2)
    levels = np.array([band.level for band in transform.bands], float)
    white, smooth = patches.noise_autocovariance(transform, np.stack([levels * 0 + 3, levels**2]))
    assert_close(white, WHITE, 1e-9)
    assert smooth[patches.REACH, patches.REACH + 1] > 0.5


def test_patches_are_tallied_and_filtered_as_plain_numpy_would():
    random = np.random.default_rng(0)
    pilot = np.sin(np.add.outer(np.arange(60) * 0.5, np.arange(70) * 0.2)) * np.linspace(0, 5, 70)
    noisy = pilot + random.normal(size=pilot.shape)
    found = patches.Patches.of(noisy, pilot, np.ones(pilot.shape))
    products, counts = np.zeros((patches.CLASSES, 49, 49)), np.zeros(patches.CLASSES, int)
    found.tally(products, counts, found.classes.shape)
    filters = patches.Filters.of(patches.fit_filters(products, counts, WHITE), WHITE)

    means = sliding_window_view(pilot, (7, 7)).mean(axis=(2, 3))
    each = sliding_window_view(noisy, (7, 7)).reshape(*means.shape, 49) - means[..., None]
    members = each[found.classes == counts.argmax()]
    assert_close(products[counts.argmax()] / len(members), members.T @ members / len(members), 0.02)
    total, cover = np.zeros((2, *noisy.shape))
    for (top, left), own in np.ndenumerate(found.classes):
        estimate = each[top, left] @ filters.matrices[own, :, :49] + means[top, left]
        total[top : top + 7, left : left + 7] += filters.weights[own] * estimate.reshape(7, 7)
        cover[top : top + 7, left : left + 7] += filters.weights[own]
    assert_close(found.filtered(filters), (total / cover)[6:-6, 6:-6], 1e-3)
