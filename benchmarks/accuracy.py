"""Accuracy beside the default and scikit-image: python benchmarks/accuracy.py [RECORDINGS]

RECORDINGS is a folder with Deep-Channel's labelled recordings, as ion_channel_hum.csv and
ion_channel_white.csv, and Iris's ostia_monthly.nc. Without it, their tables are left out.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pywt
import skimage
import xarray as xr
from common import SIGNALS, geometric_mean, mse, replicated, show
from scipy import ndimage
from skimage.restoration import denoise_wavelet

import xwaveshrink as xws

N, REPLICATIONS = 1024, 30
BLENDED = {"method": "adaptive", "wavelet": "auto"}
CONTENDERS = {
    "adaptive": {"method": "adaptive"},
    "blended EBayes": {"wavelet": "auto"},
    "blended adaptive": BLENDED,
}
# R's smashr at ratio 7, with its best setting for each signal.
SMASHR = (0.0535, 0.2233, 0.0546, 0.1178)
METHODS = [
    *("ebayes", "mixture", "bayesthresh", "abws", "robust", "adaptive"),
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
            *(xws.denoise(data, data.dims, **o) for o in ({}, BLENDED)),
        ]
        psnr = [float(10 * np.log10(255**2 / mse(each, truth))) for each in found]
        rows.append([name, *psnr, psnr[-1] - psnr[0]])
    means = ["mean", *np.mean([row[1:] for row in rows], axis=0)]
    show(
        f"{title}, σ = 20: PSNR in dB",
        ["Image", "scikit-image", "default", "blended adaptive", "Gain"],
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


def bands():
    rows = []
    for name, truth, sigma in standard():
        post = xws.posterior(replicated(truth, sigma, 100), "time")
        covered = ((post.lower <= truth) & (truth <= post.upper)).values
        roughest = np.argsort(np.abs(np.diff(np.pad(truth, 1, "edge"), 2)))[-N // 20 :]
        rows.append(
            [name, covered.mean(), covered[:, roughest].mean(), float(post.sd.mean()) / sigma]
        )
    means = ["mean", *np.mean([row[1:] for row in rows], axis=0)]
    show(
        "Coverage of 95% bands",
        ["Signal", "All points", "Roughest 5%", "Mean sd / σ"],
        [*rows, means],
    )


def gaps():
    scattered = np.random.default_rng(1).random((REPLICATIONS, N)) < 0.05
    long = np.broadcast_to(np.abs(np.arange(N) / N - 0.55) < 0.28, scattered.shape)
    rows = []
    for name, truth, sigma in standard([7]):
        data = replicated(truth, sigma, REPLICATIONS)
        whole = (xws.denoise(data, "time").values - truth) ** 2
        holed = (
            (xws.denoise(data.where(~m), "time").values - truth)[~m] ** 2 for m in (scattered, long)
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
        for name, options in {
            "time": {"dim": "time"},
            "space": space,
            "space, 3 levels": space | {"levels": 3},
        }.items():
            errors = ((xws.denoise(data, **options) - truth) ** 2).values / sigma**2
            near, far = np.nanmean(errors[:, coast]), np.nanmean(errors[:, ~coast])
            rows.append([sigma, name, near, far, near / far])
    show(
        "Sea temperature with added noise: error over σ²",
        ["σ, K", "Along", "Coast", "Open sea", "Ratio"],
        rows,
    )


def ion_channels(folder):
    rows = []
    for name in ("hum", "white"):
        _, current, state = np.loadtxt(folder / f"ion_channel_{name}.csv", delimiter=",").T
        cut = (current[state == 0].mean() + current[state == 1].mean()) / 2
        data = xr.DataArray(current, dims="time")
        switches = np.diff(state, prepend=state[0]) != 0
        switches |= np.roll(switches, -1)
        beside = ndimage.binary_dilation(switches)

        def row(title, estimate, name=name, cut=cut, state=state, beside=beside):
            wrong = (np.asarray(estimate) > cut) != state
            return [name, title, int(wrong.sum()), int(wrong[beside].sum())]

        rows += [row("raw", current), row("scikit-image", denoise_wavelet(current))]
        smoothed = (
            row("best Gaussian filter", ndimage.gaussian_filter1d(current, w))
            for w in np.geomspace(0.3, 10, 40)
        )
        rows.append(min(smoothed, key=lambda found: found[2]))
        for title, options in ({"default": {}} | CONTENDERS).items():
            tried = [
                row(f"{title}, {n}", xws.denoise(data, "time", noise=n, **options))
                for n in ("white", "per-level", "correlated")
            ]
            rows.append(min(tried, key=lambda found: found[2]))
    show(
        "Misclassified samples of 99,999, with the better noise option",
        ["Recording", "Estimate", "Errors", "Within 2 samples of a switch"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    blended = signals("Standard signals, by ratio of signal to noise", standard())
    print(f"\nOver smashr, at ratio 7: {geometric_mean(np.divide(blended[:4], SMASHR)):.3f}")
    signals("Held-out signals, at ratio 5", held_out())
    signals(
        "Next to no signal",
        [("pure noise", np.zeros(N), 1), ("straight line", np.linspace(-12, 12, N), 1)],
    )
    photographs(
        "Photographs used in tuning",
        {name: getattr(pywt.data, name)() for name in ("camera", "ascent", "aero")},
    )
    photographs(
        "Held-out photographs",
        {
            name: getattr(skimage.data, name)()
            for name in (
                "cell",
                "gravel",
                "hubble_deep_field",
                "immunohistochemistry",
                "microaneurysms",
                "retina",
            )
        },
    )
    methods()
    bands()
    gaps()
    if folder := (sys.argv[1:] or [os.environ.get("XWAVESHRINK_DATA")])[0]:
        coasts(Path(folder))
        ion_channels(Path(folder))
