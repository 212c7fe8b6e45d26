"""What `across` and the patch classes gain, and what they cost.

    python benchmarks/sharing.py [series] [stacks] [photographs] [time] [memory]

The recorded cases are left out if the recordings are absent. The memory case writes up to 4 GB to a
temporary folder, and takes many minutes.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import dask.array
import numpy as np
import pywt
import xarray as xr
from common import SIGNALS, best_times, mse, recordings_folder, show
from scipy.signal import lfilter
from skimage import data as photos
from skimage.restoration import denoise_wavelet

import xwaveshrink as xws

DATA = recordings_folder()


def spikes(random, channels=64, n=30_000):
    """A second of biphasic spikes of 4 to 12 σ, each seen on a few neighbouring channels."""
    truth, t = np.zeros((channels, n)), np.arange(-30, 60)
    for _ in range(channels * 15 // 32):
        width = random.uniform(3, 5)
        shape = 0.4 * np.exp(-((t / width - 3) ** 2) / 8) - np.exp(-((t / width) ** 2) / 2)
        fired = random.random(n) < random.uniform(5, 30) / 30_000
        footprint = np.exp(-(((np.arange(channels) - random.uniform(0, channels)) / 1.5) ** 2) / 2)
        train = np.convolve(fired, shape / abs(shape).max(), "same")
        truth += random.uniform(4, 12) * np.outer(footprint, train)
    return truth


def sweeps(random, count=20):
    bumps = xws.datasets.signal("bumps", 4096, sd=2).values
    gains, lags = random.uniform(0.7, 1.3, count), random.integers(-2, 3, count)
    return np.array([gain * np.roll(bumps, lag) for gain, lag in zip(gains, lags, strict=True)])


def unrelated(random, count=32, n=8192):
    signals = (
        xws.datasets.signal(SIGNALS[index % 4], n, sd=random.uniform(2, 7)).values
        for index in range(count)
    )
    return np.array([np.roll(signal, random.integers(n)) for signal in signals])


def eeg():
    """In units of the noise to be added, which is half the median channel's deviation."""
    import edfio

    signals = edfio.read_edf(DATA / "eeg.edf").signals
    truth = np.array([each.data for each in signals if each.label.lower() != "status"])
    return truth / np.median(truth.std(axis=1)) * 2


def shared_noise(random, shape):
    apart = abs(np.subtract.outer(*[np.arange(shape[0])] * 2))
    return np.linalg.cholesky(0.3 + 0.7 * 0.6**apart) @ random.normal(size=shape)


def calcium(random, frames=512, side=64):
    """Expected counts: still discs that light up and decay, on a background of 5."""
    truth, (y, x) = np.full((frames, side, side), 5.0), np.ogrid[:side, :side]
    for _ in range(25):
        disc = np.hypot(y - random.uniform(0, side), x - random.uniform(0, side))
        activity = lfilter([1], [1, -np.exp(-1 / 12)], random.random(frames) < 0.01)
        truth += (3 + 15 * activity)[:, None, None] * (disc <= random.uniform(3, 5))
    return truth


def denoised(noisy, across=None):
    """The first axis is the batch."""
    data = xr.DataArray(noisy, dims=("batch", "y", "x")[: noisy.ndim])
    return xws.denoise(data, data.dims[1:], method="auto", across=across).values


def errors(truth, noisy, rows=slice(None)):
    """The mean squared error of each series alone, and with `across`."""
    return [mse(denoised(noisy, across)[rows], truth[rows]) for across in (None, "batch")]


def series():
    random = np.random.default_rng(0)
    cases = {"EEG": eeg()} if DATA.is_dir() else {}
    cases |= {
        "Spikes, 64 channels": spikes(random),
        "Spikes, 384 channels": spikes(random, 384),
        "20 sweeps": sweeps(random),
        "32 unrelated channels": unrelated(random),
    }
    found = {name: errors(x, x + random.normal(size=x.shape)) for name, x in cases.items()}
    x = np.concatenate([unrelated(random, 12, 4096), sweeps(random)])
    found["12 unrelated among 20 sweeps"] = errors(x, x + random.normal(size=x.shape), slice(12))
    x = cases["Spikes, 64 channels"]
    found["Spikes in shared noise"] = errors(x, x + shared_noise(random, x.shape))
    rows = [(name, alone, both, both / alone) for name, (alone, both) in found.items()]
    show("Mean squared error over σ²", ("", "Alone", "Across", "Ratio"), rows)


def stacks():
    random = np.random.default_rng(0)
    film = calcium(random)
    found = {"Calcium film": errors(film, random.poisson(film).astype(float))}
    names = ("astronaut", "chelsea", "coffee", "rocket")
    cases = {f"Colours of {n}": np.moveaxis(getattr(photos, n)(), -1, 0) for n in names}
    if DATA.is_dir():
        import tifffile

        cases["Embryo"] = tifffile.imread(DATA / "embryo_stack.tif")[:, 4:260, 140:396]
    found |= {name: errors(x, x + random.normal(0, 20, x.shape)) for name, x in cases.items()}
    rows = [(name, 10 * np.log10(alone / both)) for name, (alone, both) in found.items()]
    show("Gain over one image at a time", ("", "dB"), rows)


def photographs():
    cases = {name: getattr(pywt.data, name)() for name in ("camera", "ascent", "aero")}
    rows = []
    for name, truth in (cases | {"coins": photos.coins(), "cell": photos.cell()}).items():
        noisy = xr.DataArray(truth + np.random.default_rng(0).normal(0, 20, truth.shape))
        results = (xws.denoise(noisy, noisy.dims, method="auto", wavelet=w) for w in ("sym4", None))
        rows.append((name, *(10 * np.log10(255**2 / mse(each, truth)) for each in results)))
    rows.insert(3, ("Mean of those three", *np.mean([row[1:] for row in rows[:3]], axis=0)))
    rows = [(name, *(f"{value:.2f}" for value in values)) for name, *values in rows]
    show("PSNR in dB at σ = 20", ("", "sym4 alone", "With patch classes"), rows)


def time():
    random = np.random.default_rng(0)
    few, many = (x + random.normal(size=x.shape) for x in (spikes(random), spikes(random, 640)))
    short, long = (
        random.poisson(calcium(random, frames, 32)).astype(float) for frames in (512, 5120)
    )
    image = np.kron(pywt.data.camera(), np.ones((2, 2))) + random.normal(0, 20, (1, 1024, 1024))
    pairs = {
        "64 channels, across over alone": ((few, "batch"), (few, None)),
        "640 channels over 64": ((many, "batch"), (few, "batch")),
        "5,120 frames over 512": ((long, "batch"), (short, "batch")),
    }
    rows = []
    with dask.config.set(num_workers=1):
        for name, pair in pairs.items():
            first, second = best_times(*(lambda c=c: denoised(*c) for c in pair), rounds=1)
            rows.append((name, first / second))
        ours, peer = best_times(
            lambda: denoised(image), lambda: denoise_wavelet(image[0], wavelet="sym4"), rounds=3
        )
    rows.append(("A 1024 by 1024 image, over scikit-image", ours / peer))
    show("Ratios of time, on one core", ("", "Ratio"), rows)


def memory(frames=8192, side=256):
    scene = calcium(np.random.default_rng(0), 32, side).astype(np.float32)
    truth = dask.array.tile(dask.array.from_array(scene), (frames // len(scene), 1, 1))
    counts = dask.array.random.default_rng(0).poisson(truth, chunks=truth.chunks)
    film = xr.Dataset({"film": (("frame", "y", "x"), counts.astype(np.float32))})
    script = (
        "import sys, xarray, xwaveshrink\n"
        "film = xarray.open_zarr(sys.argv[1]).film\n"
        "film.waveshrink.to_zarr(sys.argv[2], ['y', 'x'], method='auto', across='frame')"
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / name) for name in ("noisy.zarr", "clean.zarr")]
        film.to_zarr(paths[0])
        subprocess.run([sys.executable, "-c", script, *paths], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    show("A film from zarr to zarr", ("Data, GB", "Peak, GB"), [(film.nbytes / 1e9, peak / 1e9)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    parts = {part.__name__: part for part in (series, stacks, photographs, time, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
