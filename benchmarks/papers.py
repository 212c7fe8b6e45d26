"""The papers' tables, with our figure beside each printed one: python benchmarks/papers.py

Each function yields (case, printed, ours, allowed difference). The tests run some of them.
"""

import warnings

import numpy as np
import pywt
import xarray as xr
from common import SIGNALS, mse, replicated, show

import xwaveshrink as xws

N = 1024
PERIODIC = {"transform": "decimated", "boundary": "periodic"}
RATIOS = (10, 7, 5, 3)
WAVELETS = {"blocks": "haar", "bumps": "db3", "heavisine": "sym8", "doppler": "sym8"}

# By sample size: the mean and deviation of the weight, then of the variance.
MML = {500: (0.106, 0.029, 9.9, 2.8), 1000: (0.105, 0.019, 9.8, 2), 2000: (0.1, 0.014, 10.1, 1.4)}
CML = {
    50: (0.043, 0.029, 32.1, 16.3),
    100: (0.037, 0.02, 29.7, 11.7),
    200: (0.033, 0.015, 26.1, 8.7),
    500: (0.035, 0.011, 25.9, 4.9),
    1000: (0.035, 0.006, 25.3, 3.3),
    2000: (0.034, 0.005, 25.7, 2.2),
}
# A row for each ratio of signal to noise, a column for each signal.
ERRORS_1998 = {
    ("mixture", "decimated"): [
        [0.19, 0.238, 0.052, 0.084],
        [0.34, 0.437, 0.088, 0.161],
        [0.607, 0.733, 0.135, 0.297],
        [1.529, 1.755, 0.271, 0.698],
    ],
    ("bayesthresh", "decimated"): [
        [0.214, 0.249, 0.061, 0.085],
        [0.376, 0.44, 0.102, 0.16],
        [0.68, 0.732, 0.147, 0.298],
        [1.694, 1.732, 0.3, 0.681],
    ],
    ("mixture", "stationary"): [
        [0.106, 0.138, 0.034, 0.051],
        [0.204, 0.256, 0.064, 0.093],
        [0.4, 0.439, 0.107, 0.165],
        [1.094, 1.067, 0.221, 0.427],
    ],
}
ERRORS_1997 = {
    ("universal", 0.04): {"bumps": 1.5707, "blocks": 0.684, "doppler": 0.485, "heavisine": 0.1204},
    ("sure", 0.08): {"blocks": 0.2225, "doppler": 0.2285, "heavisine": 0.0949},
    ("abws", 0.1): {"bumps": 0.3495, "blocks": 0.0995, "doppler": 0.1646, "heavisine": 0.0874},
}


def aligned(values, wavelet):
    """Rolled onto the decimated grid of wavethresh and WaveLab, which the papers used."""
    return np.roll(values, pywt.Wavelet(wavelet).dec_len // 2 - 1)


def wavethresh_signal(name):
    """Its Bumps and Doppler differ from the standard ones."""
    t = np.arange(1, N + 1) / N
    if name == "doppler":
        values = np.sqrt(t * (1 - t)) * np.sin(2 * np.pi * 0.95 / (t + 0.05))
    elif name == "bumps":
        places = np.array([10, 13, 15, 23, 25, 40, 44, 65, 76, 78, 81]) / 100
        widths = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000
        heights = [4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2]
        values = np.maximum(1 - np.abs(t[:, None] - places) / widths, 0) ** 4 @ heights
    else:
        return xws.datasets.signal(name, N).values
    return 7 * values / values.std(ddof=1)


def fitted_parameters_1998(replications=1000):
    """1998, Tables 1 and 2: mean fitted weight and variance, when they are 0.1 and 10."""
    rng = np.random.default_rng(0)
    for estimator, table in (("mml", MML), ("cml", CML)):
        for n, (weight, weight_sd, variance, variance_sd) in table.items():
            spread = np.where(rng.random((replications, n)) < 0.1, np.sqrt(11), 1)
            data = xr.DataArray(spread * rng.normal(size=spread.shape), dims=("replication", "i"))
            fit = xws.fit(
                data, "i", transform="none", sigma=1.0, method=xws.NormalMixture(estimator)
            )
            fit = fit.where(fit.weight < 1) if estimator == "cml" else fit
            yield (
                f"{estimator}, n = {n}, weight",
                weight,
                float(fit.weight.mean()),
                0.45 * weight_sd,
            )
            yield (
                f"{estimator}, n = {n}, variance",
                variance,
                float(fit.variance.mean()),
                0.45 * variance_sd,
            )


def errors_1998(replications=400, ratios=RATIOS):
    """1998, Tables 3 and 4: mean squared error."""
    for (method, transform), table in ERRORS_1998.items():
        options = PERIODIC | {
            "method": method,
            "transform": transform,
            "wavelet": "sym8",
            "levels": 10,
        }
        for ratio in ratios:
            for name, printed in zip(SIGNALS, table[RATIOS.index(ratio)], strict=True):
                truth = aligned(wavethresh_signal(name), "sym8")
                clean = xws.denoise(replicated(truth, 7 / ratio, replications), "time", **options)
                allowed = printed * (0.12 if method == "bayesthresh" else 0.1)
                yield (
                    f"{method}, {transform}, {name}, ratio {ratio}",
                    printed,
                    mse(clean, truth),
                    allowed,
                )


def errors_1997(replications=1000):
    """1997, Table 1: mean squared error. Its cell for Sure on Bumps is miscopied, and left out."""
    for (method, tolerance), table in ERRORS_1997.items():
        for name, printed in table.items():
            wavelet = WAVELETS[name]
            levels = (
                5
                if method == "universal"
                else 10 - int(np.ceil(np.log2(pywt.Wavelet(wavelet).dec_len)))
            )
            truth = aligned(xws.datasets.signal(name, N).values, wavelet)
            options = PERIODIC | {"method": method, "wavelet": wavelet, "levels": levels}
            sigma = None if method == "abws" else 1.0
            clean = xws.denoise(replicated(truth, 1, replications), "time", sigma=sigma, **options)
            yield f"{method}, {name}", printed, mse(clean, truth), tolerance * printed


def coloured_noise_1998(replications=100):
    """1998, section 6.3: the error on Doppler of "white" and of "correlated"."""
    truth = xws.datasets.signal("doppler", 2048)
    for name, kind in {
        "AR(2)": {"kind": "ar", "coefficients": [4 / 3, -8 / 9]},
        "1/f": {"kind": "1/f", "exponent": 0.9},
    }.items():
        noise = [xws.datasets.noise(n=2048, seed=seed, **kind) for seed in range(replications)]
        data = truth + xr.concat(noise, "replication")
        options = {"method": "mixture", "wavelet": "sym8", "boundary": "periodic"}
        yield (
            name,
            *(
                mse(xws.denoise(data, "time", noise=n, **options).T, truth)
                for n in ("white", "correlated")
            ),
        )


RULES_2000 = {
    "normal": xws.Robust("normal"),
    "bivariate-t": xws.Robust(),
    "hard": xws.Universal("hard"),
    "soft": xws.Universal(),
    "SURE": xws.Sure(),
}


def errors_2000(replications=100):
    """2000, section 4: the error of each rule in `RULES_2000`."""
    rng = np.random.default_rng(0)
    for noise in ("normal", "t₅ in coefficients", "t₅ in data"):
        for name, wavelet in WAVELETS.items():
            truth, shape = xws.datasets.signal(name, N).values, (replications, N)
            errors = (
                rng.normal(size=shape)
                if noise == "normal"
                else rng.standard_t(5, shape) * np.sqrt(0.6)
            )
            if noise == "t₅ in coefficients":
                errors = pywt.waverec(
                    np.split(errors, 2 ** np.arange(3, 10), axis=1), wavelet, "periodization"
                )
            data = xr.DataArray(truth + errors, dims=("replication", "time"))
            options = PERIODIC | {"wavelet": wavelet, "levels": 7}
            yield (
                noise,
                name,
                *(
                    mse(xws.denoise(data, "time", method=m, **options), truth)
                    for m in RULES_2000.values()
                ),
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    for table in (fitted_parameters_1998, errors_1998, errors_1997):
        rows = [
            [case, printed, ours, ours / printed, "yes" if abs(ours - printed) <= allowed else "NO"]
            for case, printed, ours, allowed in table()
        ]
        show(table.__doc__, ["Case", "Printed", "Ours", "Ratio", "Within tolerance"], rows)
    show(coloured_noise_1998.__doc__, ["Noise", "white", "correlated"], list(coloured_noise_1998()))
    show(errors_2000.__doc__, ["Noise", "Signal", *RULES_2000], list(errors_2000()))
