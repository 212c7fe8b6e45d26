import functools
import operator

import numpy as np
import pytest

from xwaveshrink._summaries.summary import Collector
from xwaveshrink._wavelets.boxes import Layout


def histogram(*parts, count=None):
    collector = Collector.of(1, [count or sum(map(len, parts))], parts[0].dtype, exact=False)
    for part in parts:
        collector.add(np.zeros(1, int), part[None].copy(), Layout([(range(len(part)),)]))
    return collector.result()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_histograms_merge_exactly_in_any_order(dtype):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=30000) * 10.0 ** rng.integers(-25, 25, 30000)).astype(dtype)
    values[::7], values[::11] = 0, np.nan
    parts = [histogram(part, count=30000) for part in np.split(values, [1, 500, 20000])]
    for order in (parts, parts[::-1]):
        merged, whole = functools.reduce(operator.add, order), histogram(values)
        np.testing.assert_array_equal(merged.bins, whole.bins)
    sizes = whole.magnitudes()
    assert sizes.total == np.isfinite(values).sum()
    assert sizes.count_up_to(0) == (values == 0).sum()
    np.testing.assert_allclose(
        sizes.sum(sizes.values), np.nansum(np.abs(values), dtype=float), rtol=1e-6
    )


@pytest.mark.parametrize("n", [40, 2048, 100_000, 9_000_000])
@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_the_median_is_within_a_thousandth_at_any_scale_and_size(n, scale):
    values = scale * np.random.default_rng(n).normal(size=n)
    sizes = histogram(values).magnitudes()
    np.testing.assert_allclose(
        sizes.at_rank((sizes.total - 1) / 2), np.median(np.abs(values)), rtol=1e-3
    )


def test_one_bin_may_hold_more_values_than_a_flush():
    sizes = histogram(np.full(2**24 + 5, 1.9999, "f4")).magnitudes()
    assert sizes.counts.tolist() == [2**24 + 5]
    np.testing.assert_allclose(sizes.values, 1.9999, rtol=1e-6)
