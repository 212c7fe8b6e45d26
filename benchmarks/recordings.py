"""Real recordings beside filters tuned with the truth: python benchmarks/recordings.py [PART]

Each recording comes with its true signal. The peer is the best of over a hundred ordinary filters,
chosen by its error against that truth, which no user could do. Choosing takes some minutes, so the
choice is kept in output/recordings.json; delete that file after changing the filters.

The recordings are not ours to distribute. Set XWAVESHRINK_DATA to their folder. The wide sets come
with it: the folder `field` beside it makes their cases, and lists their best filters' errors.
"""

import argparse
import hashlib
import importlib
import json
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import geometric_mean, mse, recordings_folder, show
from scipy import ndimage, signal
from skimage.restoration import denoise_tv_chambolle

import xwaveshrink as xws

# A result is worse than the raw data from this ratio of RMS errors.
HARM = 1.05
# The kinds of noise that the caller has to name, and their names.
NAMED_NOISES = {
    **dict.fromkeys(("spiky", "heavy"), ("wild samples", "glitches")),
    "hot": ("hot pixels", "glitches"),
    "speckle": ("speckle", "speckle"),
}
CACHE = Path(__file__).parents[1] / "output" / "recordings.json"


class Recording(NamedTuple):
    name: str
    noisy: xr.DataArray  # with any batch dimension first
    truth: np.ndarray
    dims: list[str]
    is_two_state: bool = False  # whether to count misclassified samples too

    def error(self, estimate):
        return np.sqrt(mse(estimate, self.truth))

    def misclassified(self, estimate):
        """How many samples lie on the wrong side of the level halfway between the two states."""
        halfway = (self.truth.min() + self.truth.max()) / 2
        return int(np.sum((np.asarray(estimate) > halfway) != (self.truth > halfway)))


def series(name, noisy, truth, rate=None):
    noisy = xr.DataArray(np.atleast_2d(noisy).astype(float), dims=("series", "time"))
    if rate:
        noisy["time"] = "time", np.arange(noisy.sizes["time"]) / rate, {"units": "s"}
    return Recording(name, noisy, np.broadcast_to(truth, noisy.shape).astype(float), ["time"])


def image(name, noisy, truth, dims=("y", "x")):
    noisy = xr.DataArray(noisy.astype(float), dims=dims)
    return Recording(name, noisy, truth.astype(float), list(dims))


def recordings(folder):
    for kind in "hum", "white":
        _, current, state = np.loadtxt(folder / f"ion_channel_{kind}.csv", delimiter=",").T
        is_open = state == 1
        truth = np.where(is_open, current[is_open].mean(), current[~is_open].mean())
        yield series(f"ion channel, {kind}", current, truth, 10_000)._replace(is_two_state=True)
    for name, file in (
        ("ion channel, bursts", "ion_one_channel_bursts.npz"),
        ("five ion channels", "ion_five_channels.npz"),
    ):
        arrays = np.load(folder / file)
        yield series(name, arrays["current"], arrays["truth"], 10_000)

    cell = np.load(folder / "model_cell.npz")
    sweeps = cell["sweeps"].astype(float)
    # A sweep's truth is the mean of the others, so that it shares none of that sweep's noise.
    truths = [np.delete(sweeps, index, axis=0).mean(axis=0) for index in range(6)]
    yield series("model cell", sweeps[:6], truths, 20_000)
    yield series("synaptic currents", cell["epsc_noisy"], cell["epsc_truth"], 20_000)

    # The ocean's microseism, below 1 Hz, is filtered out before anything else, as is customary.
    quake = np.load(folder / "seismogram.npz")
    high_pass = partial(signal.sosfiltfilt, signal.butter(4, 1, "high", fs=100, output="sos"))
    traces = (high_pass(quake[key].astype(float)) for key in ("noisy", "truth"))
    yield series("seismogram", *traces, 100)

    station, fibre = np.load(folder / "gnss.npz"), np.load(folder / "das.npz")
    yield series("GNSS positions", station["noisy"], station["truth"])
    yield image("acoustic sensing", fibre["noisy"], fibre["truth"], ("time", "channel"))
    frames = np.load(folder / "fluorescence_fmd.npz")
    for kind in "fish", "bpae", "widefield":
        yield image(f"fluorescence, {kind}", frames[f"{kind}_noisy"], frames[f"{kind}_truth"])


def filters(ndim, sigma):
    """Named filters of one series or image, whose noise has the standard deviation `sigma`."""
    yield "none", np.asarray
    for width in np.geomspace(0.3, 32, 28):
        yield "Gaussian", partial(ndimage.gaussian_filter, sigma=width)
    for size in (3, 5, 7, 9, 11, 15, 21, 41) if ndim == 1 else (3, 5, 7):
        yield "median", partial(ndimage.median_filter, size=size)
    for weight in sigma * np.geomspace(1 / 8, 8, 13):
        yield "total variation", partial(denoise_tv_chambolle, weight=weight, eps=1e-6)
    for size, factor in product((3, 5, 7, 11, 21, 51), (0.35, 0.5, 0.7, 1, 1.5, 2, 2.5)):
        yield "Wiener", partial(wiener, size=size, variance=(factor * sigma) ** 2)

    cutoffs = np.geomspace(0.01, 0.9, 16)  # as shares of the highest frequency
    designs = [("Bessel", signal.bessel(4, at, norm="mag", output="sos")) for at in cutoffs]
    designs += [("low-pass", signal.butter(4, at, output="sos")) for at in cutoffs]
    if ndim == 1:
        bands = product(cutoffs[:8], cutoffs[8:])
        designs += [("band-pass", signal.butter(4, at, "band", output="sos")) for at in bands]
    for (name, design), axis in product(designs, range(ndim)):
        yield name, partial(signal.sosfiltfilt, design, axis=axis)


def wiener(values, size, variance):
    """SciPy's filter pads with zeros, so it is given values about zero."""
    with np.errstate(
        divide="ignore", invalid="ignore"
    ):  # It divides by zero where values are flat.
        return signal.wiener(values - values.mean(), size, variance) + values.mean()


def tune(recording):
    """The name and error of the filter that comes closest to the truth, and how it classifies."""
    values, ndim = recording.noisy.values, len(recording.dims)
    best = {"error": np.inf}
    for name, apply in filters(ndim, recording.error(values)):
        estimate = np.array([apply(row) for row in values]) if ndim == 1 else apply(values)
        if (error := recording.error(estimate)) < best["error"]:
            best |= {"name": name, "error": error}
        if recording.is_two_state:  # The best filter for this need not have the least error.
            wrong = recording.misclassified(estimate)
            best["misclassified"] = min(wrong, best.get("misclassified", wrong))
    return best


def best_filter(recording):
    """What `tune` gives, from the cache if these very values have been tuned for."""
    key = hashlib.sha256(recording.noisy.values.tobytes() + recording.truth.tobytes()).hexdigest()
    known = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    if key not in known:
        known[key] = tune(recording)
        CACHE.parent.mkdir(exist_ok=True)
        CACHE.write_text(json.dumps(known, indent=1))
    return known[key]


def summary(name, rows):
    """Geometric means of the ratios, and the mean coverage."""
    default, ours, coverage = zip(*(row[-3:] for row in rows), strict=True)
    return [name, *[""] * 5, geometric_mean(default), geometric_mean(ours), np.mean(coverage)]


def wide_cases(folder, kind):
    """The module that makes one wide set, and the RMS error of each case's best filter."""
    sys.path.append(str(makers := folder.parent / "field"))
    tuned = json.loads((makers / f"{kind}_filters.json").read_text())
    return importlib.import_module(kind), {name: error for name, (_, error) in tuned.items()}


def estimate_of(case, **options):
    """With the number of warnings."""
    data = xr.DataArray(case.noisy)
    dims = data.dims[-case.ndim :]
    if case.rate:
        data[dims[0]] = dims[0], np.arange(data.shape[-1]) / case.rate, {"units": "s"}
    across = data.dims[0] if case.across else None
    with warnings.catch_warnings(record=True, action="always") as caught:
        clean = xws.denoise(data, dims, across=across, **options).values
    return clean, sum(issubclass(each.category, xws.WaveshrinkWarning) for each in caught)


def wide(folder, method):
    rows, harms = [], []
    for kind, title in (("series", "Series"), ("fields", "Images and volumes")):
        maker, best = wide_cases(folder, kind)
        groups = {}
        for name, case in maker.cases().items():
            label, named = NAMED_NOISES.get(name.split("|")[1], ("", None))
            for noise in dict.fromkeys([None, named]):
                clean, warned = estimate_of(case, method=method, noise=noise)
                error, raw = (np.nanmean((v - case.truth) ** 2) ** 0.5 for v in (clean, case.noisy))
                score = error / best[name], error > HARM * raw, bool(warned)
                if noise:
                    groups.setdefault(f'… those with `noise="{noise}"`: {label}', []).append(score)
                    continue
                groups.setdefault(f"**{title}**", []).append(score)
                groups.setdefault(f"… with {label or 'other noise'}", []).append(score)
                if score[1]:
                    harms.append([name.replace("|", ", "), error / raw, "yes" if warned else "no"])
        for label, scores in groups.items():
            ratios, harmed, warned = map(np.array, zip(*scores, strict=True))
            counts = harmed.sum(), (harmed & ~warned).sum(), warned.sum()
            rows.append([label, len(ratios), geometric_mean(ratios), ratios.max(), *counts])
    header = ["Set", "Cases", "Error over the best filter's", "Worst"]
    show("The wide sets", [*header, "Worse than raw", "With no warning", "Warnings"], rows)
    show("Cases that are made worse", ["Recording, noise, strength", "Over raw", "Warned"], harms)

    rows = []
    for name, case in wide_cases(folder, "series")[0].clean().items():
        removed = case.noisy - estimate_of(case, method=method)[0]
        rows.append([name, f"{(removed.var(axis=1) / case.noisy.var(axis=1)).max():.1%}"])
    show("Good recordings with nothing added", ["Recording", "Most variance removed"], rows)


def measured(folder, method):
    rows, counts = {1: [], 2: []}, []
    for recording in recordings(folder):
        noisy, truth, peer = recording.noisy, recording.truth, best_filter(recording)
        default = xws.denoise(noisy, recording.dims)
        ours = xws.posterior(noisy, recording.dims, method=method)
        raw, *errors = map(recording.error, (noisy, default, ours["estimate"]))
        ratios = [error / peer["error"] for error in errors]
        coverage = float(((ours["lower"] <= truth) & (ours["upper"] >= truth)).mean())
        row = [recording.name, raw, peer["name"], peer["error"], *errors, *ratios, coverage]
        rows[len(recording.dims)].append(row)
        if recording.is_two_state:
            raw, *wrong = map(recording.misclassified, (noisy, default, ours["estimate"]))
            counts.append([recording.name, truth.size, raw, peer["misclassified"], *wrong])

    every = rows[1] + rows[2]
    groups = {"series": rows[1], "images": rows[2], "all": every}
    header = ["Recording", "Raw", "Best filter", "Its error", "Default", method]
    header += ["Default / filter", f"{method} / filter", "95% interval covers"]
    means = [summary(f"**Mean of {name}**", group) for name, group in groups.items()]
    show("RMS error on real recordings (means of ratios are geometric)", header, every + means)
    header = ["Recording", "Samples", "Raw", "Best filter", "Default", method]
    show("Misclassified samples of an ion channel", header, counts)


PARTS = {"wide": wide, "measured": measured}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto", help="a method that has a posterior")
    parser.add_argument("part", nargs="?", choices=PARTS, help="only this part")
    arguments = parser.parse_args()
    if not recordings_folder().is_dir():
        parser.error("the real recordings are absent; set XWAVESHRINK_DATA to their folder")
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    for part in [arguments.part] if arguments.part else PARTS:
        PARTS[part](recordings_folder(), arguments.method)
