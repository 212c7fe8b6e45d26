"""Measure ContinuousDictionary: python benchmarks/continuous.py [prior speed even uneven length]"""

import argparse
import inspect
import time
import types
import warnings

import dask
import numpy as np
import pandas as pd
import pywt
import xarray as xr
from common import SIGNALS, mse
from scipy import stats

import xwaveshrink as xws
from xwaveshrink import datasets
from xwaveshrink._continuous import moves
from xwaveshrink._continuous.elements import tabulate
from xwaveshrink._continuous.model import COEFFICIENT, Model, empty_state
from xwaveshrink._continuous.series import choose_model, standardise

TABLE = tabulate(pywt.Wavelet("sym8"))
FINE = np.linspace(0, 1, 2**14)
DESIGNS = {
    "300 random": lambda random: random.random(300),
    "1000 random": lambda random: random.random(1000),
    "500 in 20 clusters": lambda random: (
        (random.choice(random.random(20), 500) + random.normal(0, 0.015, 500)) % 1
    ),
}


def unseen_signals():
    """Signals that played no part in choosing any default, with standard deviation 7."""
    t = FINE
    signals = {
        "piece-regular": pywt.data.demo_signal("Piece-Regular", t.size),
        "piece-polynomial": pywt.data.demo_signal("Piece-Polynomial", t.size),
        "ramp": t - (t > 0.37),
        "sawtooth": (5 * t + 0.3) % 1,
        "two waves": np.cos(4 * np.pi * t) + 0.5 * np.cos(24 * np.pi * t),
        "chirp": np.sin(40 * np.pi * t**2),
        "peaks": sum(
            np.exp(-(((t - c) / w) ** 2)) for c, w in [(0.2, 0.05), (0.5, 0.01), (0.8, 0.02)]
        ),
        "random walk": np.random.default_rng(0).normal(size=t.size).cumsum(),
    }
    return {name: 7 * values / values.std() for name, values in signals.items()}


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def covered(post, truth):
    return float(((post.lower <= truth) & (truth <= post.upper)).mean())


def agreement(post):
    names = ["r_hat", "effective_sample_size", "r_hat_residual", "r_hat_n_elements"]
    return {name: float(post[name]) for name in names}


def show_agreement(rows):
    table = rows[["r_hat", "effective_sample_size", "r_hat_residual", "r_hat_n_elements"]]
    show(f"Agreement between chains in {len(rows)} fits", table.agg(["min", "median", "max"]))


def sampler_copy(edit=lambda source: source):
    module = types.ModuleType("copy")
    module.__package__ = moves.__package__
    exec(edit(inspect.getsource(moves)), vars(module))
    return module


def prior(repeats):
    random = np.random.default_rng(0)
    x, y = np.sort(random.random(16)), random.normal(0, 2, 16)
    model = Model(8.0, False, 4.0, True, count_shape=3.0, count_success=0.4, likelihood_weight=0.0)
    broken = sampler_copy(lambda source: source.replace("count * death_chance", "death_chance"))
    law = stats.nbinom(3, 0.4)
    rows = {"exact": [law.mean(), law.var(), law.pmf(0)]}
    for name, sampler, settings in [
        ("normal", moves, model),
        ("cauchy", moves, model._replace(cauchy=True, noise_guess=1e12)),
        ("without K + 1", broken, model),
    ]:
        state, counts = empty_state(y, settings), np.empty(50_000)
        for draw in range(counts.size):
            sampler.advance(TABLE, x, settings, state, random, 8)
            counts[draw] = state.scalars["count"][0]
        rows[name] = [counts.mean(), counts.var(), np.mean(counts == 0)]
    table = pd.DataFrame(rows, index=["mean K", "var K", "P(K = 0)"]).T
    show("Likelihood off, 20 million steps", table)


def numpy_sampler():
    """The same moves in the interpreter, with each loop over samples written in NumPy."""
    plain = sampler_copy(lambda source: source.replace("@kernel", "").replace("@reduction", ""))
    grid = np.linspace(TABLE.left, TABLE.right, TABLE.values.size - 1)

    def evaluate(table, x, scale, place, out):
        start, stop = x.searchsorted((place + table.left / scale, place + table.right / scale))
        inside = scale * (x[start:stop] - place)
        out[: stop - start] = scale**0.5 * np.interp(inside, grid, table.values[:-1])
        return start, stop

    def total_change(residuals, values, factor):
        return (np.abs(residuals + factor * values[: residuals.size]) - np.abs(residuals)).sum()

    def shift_residuals(now, residuals, values, factor):
        now.residual_total += total_change(residuals, values, factor)
        residuals += factor * values[: residuals.size]
        now.residual_bound = np.abs(residuals).max(initial=now.residual_bound)

    def draw_globals(model, state, random):
        now, residuals, n = state.scalars[0], state.residuals, state.residuals.size
        shift = random.normal(residuals.mean(), (now.noise_variance / n) ** 0.5)
        now.intercept += shift
        residuals -= shift
        now.residual_total, now.residual_bound = np.abs(residuals).sum(), np.abs(residuals).max()
        now.noise_variance = (model.noise_guess + residuals @ residuals) / random.chisquare(n + 1)
        scale, _, coefficient, precision, _ = state.elements[: now.count].T
        squares = precision @ (coefficient * scale) ** 2
        now.prior_variance = (2 + squares) / random.chisquare(2 + now.count)

    plain.evaluate, plain._total_change = evaluate, total_change
    plain._shift_residuals, plain._draw_globals = shift_residuals, draw_globals
    plain._project = lambda u, r: (u[: r.size] @ u[: r.size], u[: r.size] @ r)
    plain._total_frailty = lambda elements, count: (1 / np.abs(elements[:count, COEFFICIENT])).sum()
    return plain


def speed(repeats):
    rows = {}
    for name in SIGNALS:
        noisy = datasets.signal(name) + datasets.noise()
        series = standardise(noisy.time.values, noisy.values, np.nan)
        model, random = choose_model(series, "normal"), np.random.default_rng(0)
        state = empty_state(series.y, model)
        moves.advance(TABLE, series.x, model, state, random, 5000)

        def microseconds(sampler, state, sweeps, given=(TABLE, series.x, model), random=random):
            start = time.process_time()
            sampler.advance(*given, state, random, sweeps)
            return 1e6 * (time.process_time() - start) / (sweeps * moves.SWEEP)

        compiled = microseconds(moves, state, 10_000)
        now = dict(zip(state.scalars.dtype.names, state.scalars[0].item(), strict=True))
        state = state._replace(scalars=[types.SimpleNamespace(**now)])
        plain = microseconds(numpy_sampler(), state, 400)
        rows[name] = {"compiled": compiled, "NumPy": plain, "ratio": plain / compiled}
    show("Microseconds per step at n = 1024, on one core", pd.DataFrame(rows).T)


def even(repeats):
    rows = []
    for index, name in enumerate(SIGNALS):
        truth = datasets.signal(name)
        for repeat in range(repeats):
            noisy = truth + datasets.noise(seed=1000 * (index + 1) + repeat)
            row = {"signal": name}
            for law in ("cauchy", "normal"):
                post = xws.posterior(noisy, "time", method=xws.ContinuousDictionary(law))
                row |= {law: mse(post.estimate, truth), f"{law} coverage": covered(post, truth)}
            for label, options in {
                "decimated": {"transform": "decimated"},
                "decimated sym8": {"transform": "decimated", "wavelet": "sym8"},
                "stationary": {},
            }.items():
                row[label] = mse(xws.denoise(noisy, "time", **options), truth)
            rows.append(row | {"sigma": float(post.sigma)} | agreement(post))
    table = pd.DataFrame(rows)
    title = f"Mean squared error and 95% coverage on a grid, against EBayes; {repeats} data sets"
    show(title, table.groupby("signal", sort=False).mean().iloc[:, :8])
    show_agreement(table)


def uneven(repeats):
    rows = []
    random = np.random.default_rng(2009)
    for design, draw_positions in DESIGNS.items():
        for name, signal in unseen_signals().items():
            for _ in range(repeats):
                x = np.sort(draw_positions(random))
                grid = np.linspace(x[0], x[-1], x.size)
                both = np.append(x, grid)
                truth, grid_truth = np.interp(both, FINE, signal).reshape(2, -1)
                noisy = xr.DataArray(truth + random.normal(size=x.size), coords={"x": x})
                post = xws.posterior(noisy, "x", method="continuous", at=both)
                own, new = post.isel(x=slice(x.size)), post.isel(x=slice(x.size, None))
                gridded = xr.DataArray(np.interp(grid, x, noisy), coords={"x": grid})
                peer, told = xws.denoise(gridded, "x"), xws.denoise(gridded, "x", sigma=1.0)
                row = {
                    "design": design,
                    "signal": name,
                    "samples: ours": mse(own.estimate, truth),
                    "peer": mse(np.interp(x, grid, peer), truth),
                    "peer told sigma": mse(np.interp(x, grid, told), truth),
                    "coverage": covered(own, truth),
                    "grid: ours": mse(new.estimate, grid_truth),
                    "grid peer": mse(peer, grid_truth),
                    "grid coverage": covered(new, grid_truth),
                }
                rows.append(row | agreement(post))
    table = pd.DataFrame(rows)
    title = f"Off the grid, against linear interpolation and then denoise; {repeats} data sets"
    show(title, table.groupby(["design", "signal"], sort=False).mean().iloc[:, :7])
    show_agreement(table)


def length(repeats):
    rows = {}
    for n in (100, 1000, 10_000, 50_000):
        x = np.sort(np.random.default_rng(n).random(n))
        truth = np.interp(x, FINE, unseen_signals()["piece-regular"])
        noisy = xr.DataArray(truth + datasets.noise(n=n).values, coords={"x": x})
        start = time.process_time()
        post = xws.posterior(noisy, "x", method="continuous")
        rows[n] = {"seconds": time.process_time() - start, "error": mse(post.estimate, truth)}
        rows[n] |= {"coverage": covered(post, truth), "r_hat": float(post.r_hat)}
    show("The default call by number of samples, on one core", pd.DataFrame(rows).T)


def main():
    parts = {part.__name__: part for part in (prior, speed, even, uneven, length)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all, which takes about 15 minutes")
    parser.add_argument("--repeats", type=int, default=5, help="data sets per case")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.mse(f"no part is named {sorted(unknown)}; choose from {list(parts)}")
    # Interpolated noise is coloured, which the peer warns of; R-hat is in the tables.
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    with dask.config.set(num_workers=1):
        for name in options.parts or parts:
            parts[name](options.repeats)


if __name__ == "__main__":
    main()
