"""Auto is fitted on some of the shifts of the coarse levels, and on many groups at once."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws
from xwaveshrink._wavelets.bank import Bank
from xwaveshrink._wavelets.boxes import Workspace, whole
from xwaveshrink._wavelets.transform import Transform, analysis


def coefficients(transform, samples, boxes):
    program = analysis(transform, boxes)
    (window,) = program.inputs.boxes[0]
    found = program(samples.take(window, mode="wrap")[None], Workspace(float), "found")
    return [program.outputs.flat(found, band)[0] for band in range(len(boxes))]


@pytest.mark.parametrize("length", [101, 512])
def test_a_thinned_transform_keeps_evenly_spaced_shifts(length):
    samples = np.random.default_rng(0).normal(size=length)
    full = Transform(Bank.of("db2"), (6,), False, (length,), ("periodic",))
    thinned = replace(full, thinned_past=3)
    boxes = thinned.owned(whole(full.shape))
    every = coefficients(full, samples, (whole(full.shape),) * 6)
    some = coefficients(thinned, samples, boxes)
    for stride, (span,), kept, band in zip((1, 1, 1, 2, 4, 8), boxes, some, every, strict=True):
        assert len(span) == -(-length // stride)
        np.testing.assert_allclose(kept, band[stride * np.array(span) % length], atol=1e-12)


@pytest.mark.parametrize("boundary", ["linear", "reflect", "periodic"])
def test_chunks_off_the_thinned_grid_change_nothing(boundary):
    length = 40_003
    noise = np.random.default_rng(1).normal(size=length)
    data = xr.DataArray(3 * xws.datasets.signal("bumps", length).values + noise, dims="t")
    data[20_000:20_300] = np.nan
    options = {"method": "auto", "boundary": boundary, "levels": 6}
    chunked = xws.denoise(data.chunk(t=9_001), "t", **options)
    np.testing.assert_allclose(chunked, xws.denoise(data, "t", **options), rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:most of the variance")
def test_a_series_in_a_large_batch_comes_out_as_it_does_alone():
    rng = np.random.default_rng(2)
    noise = rng.normal(size=(3, 130, 129))
    noise = noise[..., 1:] + rng.choice([0, 0.8], (3, 130, 1)) * noise[..., :-1]
    truth = rng.uniform(0, 3, (3, 130, 1)) * xws.datasets.signal("blocks", 128).values
    data = xr.DataArray(truth + noise, dims=("y", "x", "t"))
    together = xws.denoise(data, "t", method="auto")
    for at in ((0, 0), (1, 64), (2, 129)):
        alone = xws.denoise(data[at], "t", method="auto")
        np.testing.assert_allclose(together[at], alone, rtol=0, atol=1e-9)
