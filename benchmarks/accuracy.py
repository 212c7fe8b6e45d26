"""Accuracy under white noise, beside the default and scikit-image: python benchmarks/accuracy.py

The table of sea temperatures needs Iris's ostia_monthly.nc in the folder that XWAVESHRINK_DATA
names, and is left out without it.
"""

import warnings

import numpy as np
import pywt
import skimage
import xarray as xr
from common import SIGNALS, geometric_mean, mse, recordings_folder, replicated, show
from scipy import ndimage
from skimage.restoration import denoise_wavelet

import xwaveshrink as xws

N, REPLICATIONS = 1024, 30
AUTO = {"method": "auto"}
CONTENDERS = {"adaptive blend": {"method": "adaptive", "wavelet": "auto"}, "auto": AUTO}
# R's smashr at ratio 7, with its best setting for each signal.
SMASHR = (0.0535, 0.2233, 0.0546, 0.1178)
METHODS = [
    *("ebayes", "auto", "mixture", "bayesthresh", "abws", "robust", "adaptive"),
    *("universal", "minimax", "sure", "fdr", "blockjs", "bayesshrink"),
]


def standard(ratios=(7, 3)):
    return [
        (f"{name}, {ratio}", xws.datasets.signal(name, N).values, 7 / ratio)
        for ratio in ratios
        for name in SIGNALS
    ]


def held_out():
    """Signals on which no constant was chosen."""
    t = np.arange(1, N + 1) / N
    signals = {
        "wave": 0.2 * np.cos(4 * np.pi * t) + 0.1 * np.cos(24 * np.pi * t),
        "blip": np.where(
            t <= 0.8, 0.32 + 0.6 * t + 0.3 * np.exp(-100 * (t - 0.3) ** 2), 0.6 * t - 0.28
        ),
        "angles": np.interp(t, [0, 0.15, 0.2, 0.5, 0.6, 0.65, 0.85, 1], [5, 8, 2, 2, 8, 3, 2, 5]),
        "time-shifted sine": np.sin(
            3 * np.pi * ((1 - np.cos(np.pi * (1 - np.cos(np.pi * t)) / 2)) / 2 + t)
        ),
        "telegraph": np.cumsum(np.random.default_rng(0).random(N) < 0.015) % 2.0,
        "synaptic events": sum(
            h * np.exp(-40 * np.abs(t - at)) * (t > at)
            for at, h in [(0.1, 3), (0.35, 1), (0.4, 2), (0.8, 4)]
        ),
        "seismic packet": np.exp(-(((t - 0.5) / 0.08) ** 2)) * np.sin(240 * t),
        "a photograph's row": pywt.data.ascent()[300].repeat(2).astype(float),
    }
    return [(name, 7 * values / values.std(), 7 / 5) for name, values in signals.items()]


def error(truth, sigma, **options):
    return mse(xws.denoise(replicated(truth, sigma, REPLICATIONS), "time", **options), truth)


def signals(title, cases):
    rows = []
    for name, truth, sigma in cases:
        default = error(truth, sigma)
        theirs = denoise_wavelet(
            replicated(truth, sigma, REPLICATIONS).values, wavelet="sym4", channel_axis=0
        )
        ours = (error(truth, sigma, **options) for options in CONTENDERS.values())
        rows.append([name, default, *(e / default for e in (mse(theirs, truth), *ours))])
    means = ["geometric mean", "", *map(geometric_mean, np.array([row[2:] for row in rows]).T)]
    show(
        f"{title}: error over the default's",
        ["Signal", "Default's MSE", "scikit-image", *CONTENDERS],
        [*rows, means],
    )
    return [row[1] * row[-1] for row in rows]


def photographs(title, images):
    rows = []
    for name, truth in images.items():
        truth = 255 * skimage.color.rgb2gray(truth) if truth.ndim == 3 else truth.astype(float)
        data = xr.DataArray(truth + 20 * np.random.default_rng(0).normal(size=truth.shape))
        found = [
            denoise_wavelet(data.values, wavelet="sym4"),
            *(xws.denoise(data, data.dims, **o) for o in ({}, AUTO)),
        ]
        psnr = [float(10 * np.log10(255**2 / mse(each, truth))) for each in found]
        rows.append([name, *psnr, psnr[-1] - psnr[0]])
    means = ["mean", *np.mean([row[1:] for row in rows], axis=0)]
    show(
        f"{title}, σ = 20: PSNR in dB",
        ["Image", "scikit-image", "default", "auto", "Gain"],
        [*rows, means],
    )


def methods():
    heavy = np.random.default_rng(0).standard_t(3, (REPLICATIONS, N)) / np.sqrt(3)
    photograph = pywt.data.camera().astype(float)
    noisy = xr.DataArray(photograph + 20 * np.random.default_rng(0).normal(size=photograph.shape))

    def errors(method):
        heavy_tailed = [
            (xr.DataArray(truth + heavy, dims=("r", "time")), truth)
            for _, truth, _ in standard([7])
        ]
        return np.array(
            [
                geometric_mean(
                    [error(truth, sigma, method=method) for _, truth, sigma in standard()]
                ),
                geometric_mean(
                    [
                        error(truth, sigma, method=method, transform="decimated")
                        for _, truth, sigma in standard()
                    ]
                ),
                geometric_mean(
                    [
                        mse(xws.denoise(data, "time", method=method), truth)
                        for data, truth in heavy_tailed
                    ]
                ),
                mse(xws.denoise(noisy, noisy.dims, method=method), photograph),
            ]
        )

    base = errors("ebayes")[[0, 0, 2, 3]]
    rows = [[f"`{method}`", *(errors(method) / base)] for method in METHODS]
    show(
        "Every method: error over the default's",
        ["Method", "Standard signals", "The same, decimated", "With t₃ noise", "Photograph"],
        rows,
    )


def gaps():
    scattered = np.random.default_rng(1).random((REPLICATIONS, N)) < 0.05
    long = np.broadcast_to(np.abs(np.arange(N) / N - 0.55) < 0.28, scattered.shape)
    rows = []
    for name, truth, sigma in standard([7]):
        data = replicated(truth, sigma, REPLICATIONS)
        whole = (xws.denoise(data, "time", **AUTO).values - truth) ** 2
        holed = (
            (xws.denoise(data.where(~m), "time", **AUTO).values - truth)[~m] ** 2
            for m in (scattered, long)
        )
        rows.append(
            [
                name,
                *(
                    e.mean() / whole[~m].mean()
                    for e, m in zip(holed, (scattered, long), strict=True)
                ),
            ]
        )
    show(
        "Gaps: error on the remaining samples, over that with none",
        ["Signal", "5% at random", "One gap of 56%"],
        rows,
    )


def coasts(folder):
    truth = xr.load_dataset(folder / "ostia_monthly.nc").surface_temperature
    coast = ndimage.binary_dilation(truth[0].isnull(), np.ones((3, 3)))
    space = {"dim": ["latitude", "longitude"], "boundary": {"longitude": "periodic"}}
    rows = []
    for sigma in (0.3, 1.0):
        data = truth + sigma * np.random.default_rng(0).normal(size=truth.shape)
        for name, options in {"time": {"dim": "time"}, "space": space}.items():
            errors = ((xws.denoise(data, **options, **AUTO) - truth) ** 2).values / sigma**2
            near, far = np.nanmean(errors[:, coast]), np.nanmean(errors[:, ~coast])
            rows.append([sigma, name, near, far])
    show(
        "Sea temperature with added noise: error over σ²",
        ["σ, K", "Along", "Coast", "Open sea"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    errors = signals("Standard signals, by ratio of signal to noise", standard())
    print(f"\nOver smashr, at ratio 7: {geometric_mean(np.divide(errors[:4], SMASHR)):.3f}")
    signals("Held-out signals, at ratio 5", held_out())
    photographs(
        "Photographs",
        {
            name: getattr(skimage.data, name)()
            for name in (
                "chelsea",
                "astronaut",
                "hubble_deep_field",
                "immunohistochemistry",
                "microaneurysms",
                "retina",
            )
        },
    )
    methods()
    gaps()
    if recordings_folder().is_dir():
        coasts(recordings_folder())
