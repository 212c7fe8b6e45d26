"""Test signals, noise and simulated recordings as xarray objects, reproducible from a seed."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from ._checks import check_choice, check_count, check_flag, check_number, listed

__all__ = ["image_stack", "ion_channels", "noise", "signal"]

_Floats = NDArray[np.float64]
_Box = tuple[range, ...]
_Chunks = int | str | Sequence[Any] | Mapping[str, Any] | None

_POSITIONS = np.array([0.10, 0.13, 0.15, 0.23, 0.25, 0.40, 0.44, 0.65, 0.76, 0.78, 0.81])
_JUMPS = (4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2)
_HEIGHTS = (4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2)
_WIDTHS = (0.005, 0.005, 0.006, 0.01, 0.01, 0.03, 0.01, 0.01, 0.005, 0.008, 0.005)
_SIGNALS: dict[str, Callable[[_Floats], Any]] = {
    "blocks": lambda t: sum(
        jump * (1 + np.sign(t - at)) / 2 for at, jump in zip(_POSITIONS, _JUMPS, strict=True)
    ),
    "bumps": lambda t: sum(
        height * (1 + np.abs(t - at) / width) ** -4
        for at, height, width in zip(_POSITIONS, _HEIGHTS, _WIDTHS, strict=True)
    ),
    "heavisine": lambda t: 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t),
    "doppler": lambda t: np.sqrt(t * (1 - t)) * np.sin(2.1 * np.pi / (t + 0.05)),
}

# Random numbers are drawn in blocks of a fixed size, so that no value depends on the chunks.
_TIME_BLOCK = 2**16
_IMAGE_BLOCK = 256
_NOISE, _GATING, _CELLS = range(3)


def signal(name: str, n: int = 1024, *, sd: float | None = 7.0) -> xr.DataArray:
    """Make one of the four test signals of Donoho and Johnstone (1994).

    Parameters
    ----------
    name : {"blocks", "bumps", "heavisine", "doppler"}
        Which signal.
    n : int, default 1024
        Number of samples, taken at t = i/n for i = 1, ..., n.
    sd : float or None, default 7.0
        The signal is scaled to have this standard deviation, and its mean is not removed.
        With None it is left as its formula gives it.

    Returns
    -------
    xarray.DataArray
        The signal, over "time".

    Examples
    --------
    >>> doppler = signal("doppler", 1000)
    >>> doppler.sizes["time"], round(float(doppler.std()), 9)
    (1000, 7.0)
    """
    check_choice("name", name, _SIGNALS)
    time = _unit_time(check_count("n", n))
    values = _SIGNALS[name](time.values)
    if sd is not None:
        sd = check_number("sd", sd)
        if values.std() == 0:
            raise ValueError(f"{name!r} is constant at n={n}; raise n, or pass sd=None")
        values = values * (sd / values.std())
    attrs = {"long_name": f"{name} test signal", "units": "1"}
    return xr.DataArray(values, dims="time", coords={"time": time}, name=name, attrs=attrs)


def noise(
    kind: str = "white",
    n: int = 1024,
    *,
    sigma: float = 1.0,
    seed: int = 0,
    coefficients: Sequence[float] | None = None,
    exponent: float | None = None,
    df: float | None = None,
) -> xr.DataArray:
    """Draw stationary noise on the coordinate that `signal` uses.

    Parameters
    ----------
    kind : {"white", "ar", "1/f", "student-t"}, default "white"
        Independent normal, autoregressive, power-law (periodic, with mean zero),
        or independent Student-t noise.
    n : int, default 1024
        Number of samples.
    sigma : float, default 1.0
        Standard deviation of the process. That of one draw differs a little, by chance.
    seed : int, default 0
        The same seed gives the same noise.
    coefficients : sequence of float, optional
        For "ar": the c in x[t] = c[0] x[t-1] + c[1] x[t-2] + ... + e[t]. Default (4/3, -8/9).
    exponent : float, optional
        For "1/f": the power falls as 1 / frequency**exponent. From 0 to 4, and 1 by default.
    df : float, optional
        For "student-t": degrees of freedom, above 2. Default 5.

    Returns
    -------
    xarray.DataArray
        The noise, over "time".

    Examples
    --------
    >>> noisy = signal("bumps") + noise("ar", coefficients=[0.8], sigma=0.5)
    >>> noisy.shape
    (1024,)
    """
    check_choice("kind", kind, ("white", "ar", "1/f", "student-t"))
    n = check_count("n", n, 2 if kind == "1/f" else 1)
    sigma = check_number("sigma", sigma, closed=True)
    random = np.random.default_rng(check_count("seed", seed, 0))
    owners = ("coefficients", coefficients, "ar"), ("exponent", exponent, "1/f")
    for option, value, owner in (*owners, ("df", df, "student-t")):
        if value is not None and kind != owner:
            raise ValueError(f"{option}= belongs to kind={owner!r}, not {kind!r}; leave it out")
    if kind == "ar":
        values = _autoregressive(
            random, n, (4 / 3, -8 / 9) if coefficients is None else coefficients
        )
    elif kind == "1/f":
        exponent = check_number("exponent", 1 if exponent is None else exponent, 0, 4, closed=True)
        gain = np.append(0, np.abs(np.fft.fftfreq(n)[1:]) ** (-exponent / 2))
        gain /= np.sqrt(np.mean(gain**2))
        values = np.fft.irfft(np.fft.rfft(random.standard_normal(n)) * gain[: n // 2 + 1], n)
    elif kind == "student-t":
        df = check_number("df", 5 if df is None else df, 2)
        values = random.standard_t(df, n) * math.sqrt((df - 2) / df)
    else:
        values = random.standard_normal(n)
    attrs = {"long_name": f"{kind} noise", "units": "1"}
    coords = {"time": _unit_time(n)}
    return xr.DataArray(sigma * values, dims="time", coords=coords, name="noise", attrs=attrs)


def ion_channels(
    n: int = 100_000,
    *,
    channels: int = 4,
    sigma: float = 0.3,
    dwell: float = 500.0,
    seed: int = 0,
    chunks: _Chunks = None,
    dtype: DTypeLike = "float64",
    time_index: bool = True,
) -> xr.Dataset:
    """Simulate patch-clamp recordings at 10 kHz.

    Each recording is of three pores, which open and close at random and pass 1 pA when open.

    Parameters
    ----------
    n : int, default 100_000
        Samples per recording channel.
    channels : int, default 4
        Number of independent recording channels.
    sigma : float, default 0.3
        Standard deviation of the white noise, in pA.
    dwell : float, default 500.0
        Mean number of samples for which a pore stays open, or closed. At least 1.
    seed : int, default 0
        The same seed gives the same recording, whatever the chunks.
    chunks : int, str, tuple or mapping, optional
        Dask chunks. If given, the result is lazy. Dimensions that a mapping does not name are
        left whole.
    dtype : {"float64", "float32"}, default "float64"
        Type of both variables.
    time_index : bool, default True
        False leaves out the "time" coordinate, which takes 8 bytes of memory per sample.

    Returns
    -------
    xarray.Dataset
        `current` and its noise-free `truth`, over ("channel", "time").

    Examples
    --------
    >>> huge = ion_channels(10**9, chunks={"channel": 1, "time": 2**22}, time_index=False)
    >>> small = ion_channels(1000)
    >>> bool((huge.current[:, :1000].values == small.current.values).all())
    True
    """
    sizes = {"channel": check_count("channels", channels), "time": check_count("n", n)}
    seed = check_count("seed", seed, 0)
    truth = partial(_open_pores, seed, check_number("dwell", dwell, 1, closed=True))
    indexed = check_flag("time_index", time_index)
    data = _recording("current", "pA", truth, sizes, (1, _TIME_BLOCK), sigma, seed, chunks, dtype)
    data.coords["channel"] = "channel", np.arange(channels), {"long_name": "recording channel"}
    if indexed:
        data.coords["time"] = "time", np.arange(n) / 1e4, {"long_name": "time", "units": "s"}
    return data


def image_stack(
    frames: int = 8,
    height: int = 256,
    width: int = 256,
    *,
    sigma: float = 0.2,
    seed: int = 0,
    chunks: _Chunks = None,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Simulate a microscope film of twelve sharp-edged cells that drift over a dim gradient.

    Parameters
    ----------
    frames, height, width : int, default 8, 256 and 256
        Size of the stack.
    sigma : float, default 0.2
        Standard deviation of the white noise. A cell's brightness is from 0.5 to 1.
    seed : int, default 0
        The same seed gives the same stack, whatever the chunks.
    chunks : int, str, tuple or mapping, optional
        Dask chunks. If given, the result is lazy. Dimensions that a mapping does not name are
        left whole.
    dtype : {"float64", "float32"}, default "float64"
        Type of both variables.

    Returns
    -------
    xarray.Dataset
        `image` and its noise-free `truth`, over ("frame", "y", "x").

    Examples
    --------
    >>> image_stack(3, 64, 48, chunks={"frame": 1}).image.chunks
    ((1, 1, 1), (64,), (48,))
    """
    sizes = {
        "frame": check_count("frames", frames),
        "y": check_count("height", height),
        "x": check_count("width", width),
    }
    seed = check_count("seed", seed, 0)
    truth = partial(_cells, seed, height, width)
    block = (1, min(height, _IMAGE_BLOCK), min(width, _IMAGE_BLOCK))
    data = _recording("image", "1", truth, sizes, block, sigma, seed, chunks, dtype)
    data.coords["frame"] = "frame", np.arange(frames), {"long_name": "frame"}
    for dim in ("y", "x"):
        data.coords[dim] = dim, np.arange(sizes[dim]) * 0.25, {"long_name": dim, "units": "um"}
    return data


def _unit_time(n: int) -> xr.Variable:
    return xr.Variable("time", np.arange(1, n + 1) / n, {"long_name": "time", "units": "1"})


def _autoregressive(random: np.random.Generator, n: int, coefficients: Sequence[float]) -> _Floats:
    from scipy.linalg import solve_discrete_lyapunov
    from scipy.signal import lfilter, lfiltic

    weights = np.atleast_1d(np.asarray(coefficients, float))
    if weights.ndim != 1 or weights.size == 0 or not np.isfinite(weights).all():
        raise ValueError(f"coefficients={coefficients!r} must be one or more finite numbers")
    step = np.vstack([weights, np.eye(weights.size)[:-1]])
    if np.abs(np.linalg.eigvals(step)).max() > 1 - 1e-7:
        raise ValueError(f"coefficients={coefficients!r} are not stationary; make them smaller")
    # The values before the start are drawn from the process itself, so it needs no time to settle.
    covariance = solve_discrete_lyapunov(step, np.diag(np.eye(weights.size)[0]))
    past = np.linalg.cholesky(covariance) @ random.standard_normal(weights.size)
    poles = np.append(1, -weights)
    values, _ = lfilter([1], poles, random.standard_normal(n), zi=lfiltic([1], poles, past))
    return values / np.sqrt(covariance[0, 0])


def _recording(
    name: str,
    units: str,
    truth: Callable[[_Box], _Floats],
    sizes: dict[str, int],
    block: tuple[int, ...],
    sigma: float,
    seed: int,
    chunks: _Chunks,
    dtype: DTypeLike,
) -> xr.Dataset:
    sigma = check_number("sigma", sigma, closed=True)
    dtype = np.dtype(dtype)
    if dtype not in (np.float32, np.float64):
        raise ValueError(f"dtype={dtype.name!r} must be 'float32' or 'float64'")
    if isinstance(chunks, Mapping):
        if unknown := [dim for dim in chunks if dim not in sizes]:
            raise ValueError(f"chunks names {listed(unknown)}; the dimensions are {listed(sizes)}")
        chunks = tuple(chunks.get(dim, -1) for dim in sizes)
    shape = tuple(sizes.values())
    data = xr.Dataset()
    for key, title, level in ((name, name, sigma), ("truth", f"noise-free {name}", 0.0)):
        make = partial(_fill, truth, block, level, seed, dtype)
        values = make(tuple(map(range, shape))) if chunks is None else _lazy(make, shape, chunks)
        data[key] = tuple(sizes), values, {"long_name": title, "units": units}
    return data


def _lazy(make: Callable[[_Box], Any], shape: tuple[int, ...], chunks: _Chunks) -> Any:
    import dask.array

    meta = make((range(0),) * len(shape))
    chunks = dask.array.core.normalize_chunks(chunks, shape, dtype=meta.dtype)
    return dask.array.map_blocks(_simulate, make, chunks=chunks, dtype=meta.dtype, meta=meta)


def _simulate(make: Callable[[_Box], Any], block_info: Any = None) -> Any:
    return make(tuple(range(*ends) for ends in block_info[None]["array-location"]))


def _fill(
    truth: Callable[[_Box], _Floats],
    block: tuple[int, ...],
    sigma: float,
    seed: int,
    dtype: DTypeLike,
    box: _Box,
) -> NDArray[Any]:
    """Compute the truth plus noise on a box of indices, one block at a time."""
    out = np.empty([len(axis) for axis in box], dtype)
    spans = [range(r.start // n, -(-r.stop // n)) for r, n in zip(box, block, strict=True)]
    for index in product(*spans):
        corner = [i * size for i, size in zip(index, block, strict=True)]
        part = tuple(
            range(max(axis.start, start), min(axis.stop, start + size))
            for axis, start, size in zip(box, corner, block, strict=True)
        )
        values = truth(part)
        if sigma:
            draws = _stream(seed, _NOISE, *index).standard_normal(block)
            values = values + sigma * draws[_relative(part, corner)]
        out[_relative(part, [axis.start for axis in box])] = values
    return out


def _relative(part: _Box, corner: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(r.start - c, r.stop - c) for r, c in zip(part, corner, strict=True))


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _open_pores(seed: int, dwell: float, part: _Box) -> _Floats:
    """Count the open pores in part of one block.

    At random times, a pore tosses a coin to decide whether it is open. That makes a two-state
    Markov chain. Its state at any time follows from the last toss alone, so a block can be
    simulated without the whole of its past.
    """
    channel, time = part[0].start, part[1]
    block, start = divmod(time.start, _TIME_BLOCK)

    def tosses(pore: int, index: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        random = _stream(seed, _GATING, channel, pore, index + 1)
        count = 1 if index < 0 else random.poisson(2 * _TIME_BLOCK / dwell)
        return np.sort(random.integers(_TIME_BLOCK, size=count)), random.integers(2, size=count)

    total = np.zeros(_TIME_BLOCK)
    for pore in range(3):
        earlier = (tosses(pore, index)[1] for index in range(block - 1, -2, -1))
        first = next(states[-1] for states in earlier if states.size)
        times, states = tosses(pore, block)
        total += np.repeat(np.append(first, states), np.diff(times, prepend=0, append=_TIME_BLOCK))
    return total[None, start : start + len(time)]


def _cells(seed: int, height: int, width: int, part: _Box) -> _Floats:
    """Draw part of one frame."""
    frame = part[0].start
    y, x = np.array(part[1])[:, None] / height, np.array(part[2]) / width
    image = 0.1 * (x + y)
    for row, column, size, shine, phase in _stream(seed, _CELLS).random((12, 5)):
        angle = 2 * math.pi * (phase + frame / 100)
        radius = 0.04 + 0.08 * size
        down = ((y - row - 0.05 * math.sin(angle)) / radius) ** 2
        across = ((x - column - 0.05 * math.cos(angle)) / radius) ** 2
        if down.min() + across.min() < 1:
            distance = down + across
            image += (distance < 1) * (0.5 + 0.5 * shine) * (1 - 0.3 * distance)
    return image[None]
