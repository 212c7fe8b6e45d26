"""A call's options as they were given, and what each one of them may be."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pywt
import xarray as xr

from .._checks import check_choice, check_count, listed
from .._methods import Method
from .._noise.options import NAMES as NOISES
from .._noise.options import Noise
from .._wavelets.bank import Bank
from .methods import AnyMethod
from .records import FORMAT_1_NOISES

Levels = int | Mapping[Any, int]

_MAPPING_CURE = ", or give levels by dimension, as in levels={}"

Dims = Hashable | Iterable[Hashable]
Wavelet: TypeAlias = str | pywt.Wavelet
AnyNoise = str | Noise | xr.DataArray | xr.Dataset
Boundary = str | Mapping[Any, str]
Sigma = float | xr.DataArray | xr.Dataset | Mapping[Any, float | xr.DataArray]
BLEND = ("sym4", "haar", "db2", "sym8")
TRANSFORMS = ("stationary", "decimated")
BOUNDARIES = ("reflect", "periodic", "linear")
_OF_A_SAMPLE = Noise(strength="constant")


def usable_dims(dims: tuple[Hashable, ...], sizes: Mapping[Any, int]) -> tuple[Hashable, ...]:
    """The dimensions without those of length 1, which are ignored unless there is no other."""
    return tuple(dim for dim in dims if sizes[dim] != 1) or dims


def choose_levels(
    levels: Levels | None, lengths: Mapping[Hashable, int], method: Method, taps: int
) -> dict[Hashable, int]:
    """Check the option, and fill in the method's defaults. A dimension with 0 is not filtered."""
    usable = usable_dims(tuple(lengths), lengths)
    given = {} if levels is None else _by_dim(levels, tuple(lengths))
    filtered = {dim: lengths[dim] for dim in usable if given.get(dim) != 0}
    if not filtered:
        raise ValueError(
            f"levels={levels} leaves nothing to denoise; give at least 1 to one of {listed(usable)}"
        )
    for dim in sorted(filtered, key=filtered.__getitem__):
        if given.get(dim, 0) > (most := _most(filtered[dim])):
            cure = "" if len(filtered) == 1 or isinstance(levels, Mapping) else _MAPPING_CURE
            raise ValueError(
                f"levels={levels} is too many for the {filtered[dim]} samples of {dim!r}; "
                f"choose from 1 to {most}{cure.format({dim: most})}"
            )
    defaults = own_defaults(filtered, method, taps)
    if levels is None and not method.defaults.levels_by_dimension:
        defaults = dict.fromkeys(defaults, min(defaults.values()))
    return {dim: given.get(dim, defaults[dim]) if dim in filtered else 0 for dim in lengths}


def own_defaults(lengths: Mapping[Hashable, int], method: Method, taps: int) -> dict[Hashable, int]:
    """The levels that the method would give each dimension, whatever the lengths of the others."""
    return {
        dim: min(method.default_levels(length, len(lengths), taps), _most(length))
        for dim, length in lengths.items()
    }


def levels_agree(
    levels: Levels | None, fitted: Mapping[Hashable, int], sizes: Mapping[Any, int]
) -> bool:
    """Whether the option, given along with a fit, says nothing that the fit contradicts."""
    if levels is None:
        return True
    usable = usable_dims(tuple(fitted), sizes)
    given = _by_dim(levels, tuple(fitted))
    return all(fitted[dim] == count for dim, count in given.items() if dim in usable)


def _by_dim(levels: Levels, dims: tuple[Hashable, ...]) -> dict[Hashable, int]:
    if not isinstance(levels, Mapping):
        return dict.fromkeys(dims, check_count("levels", levels))
    if unknown := [dim for dim in levels if dim not in dims]:
        raise ValueError(
            f"levels names {unknown[0]!r}, which is not denoised; choose from {listed(dims)}"
        )
    return {dim: check_count(f"levels[{dim!r}]", count, 0) for dim, count in levels.items()}


def _most(length: int) -> int:
    return max(length.bit_length() - 1, 1)


@dataclass(frozen=True, kw_only=True)
class Options:
    """A call's options as they were given. None leaves one to the fit, or to its default."""

    method: AnyMethod | None = None
    wavelet: Wavelet | None = None
    levels: Levels | None = None
    transform: str | None = None
    boundary: Boundary | None = None
    noise: AnyNoise | None = None
    sigma: Sigma | None = None
    pool: Dims | None = None
    across: Dims | None = None
    fit: xr.Dataset | xr.DataTree | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From a public function's `locals()`. An option that it lacks fails at once."""
        return cls(**{field.name: arguments[field.name] for field in dataclasses.fields(cls)})


def brief(value: object) -> str:
    return "a DataArray" if isinstance(value, xr.DataArray) else repr(value)


def one_or_several(value: Dims) -> list[Any]:
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)


def names_of(option: str, value: Dims, present: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """One dimension or several, all of them present and none twice."""
    present = list(present)
    names = [value] if isinstance(value, tuple) and value in present else one_or_several(value)
    for name in names:
        if name not in present:
            raise ValueError(
                f"{option}={name!r} is not a dimension of the data; choose from {listed(present)}"
            )
    if len(set(names)) < len(names):
        raise ValueError(f"{option}={value!r} names a dimension twice")
    return tuple(sorted(names, key=present.index) if isinstance(value, set | frozenset) else names)


def noise_of(options: Options, default: str) -> Noise:
    noise = default if options.noise is None else options.noise
    if isinstance(noise, xr.DataArray):
        if options.sigma is not None:
            raise ValueError(
                "sigma conflicts with a sample of noise, which gives it; leave one out"
            )
        found = _OF_A_SAMPLE
    else:
        found = _named_noise(noise)
    if options.transform == "none" and found not in map(NOISES.get, FORMAT_1_NOISES):
        raise ValueError("transform='none' has only white noise; give sigma= if you know it")
    if options.sigma is not None and found.strength == "auto" and not found.knows_line:
        return dataclasses.replace(found, strength="constant")
    return found


def _named_noise(noise: object) -> Noise:
    if isinstance(noise, Noise):
        return noise
    if noise is Noise:
        raise TypeError("noise=Noise is a class; write Noise()")
    if not isinstance(noise, str):
        raise TypeError(
            f"noise must be one of {listed(NOISES)}, a Noise, or a DataArray that holds only "
            f"noise, not {type(noise).__name__}; a known deviation is given as sigma="
        )
    check_choice("noise", noise, NOISES)
    return NOISES[noise]


def is_same_noise(asked: object, fitted: Noise) -> bool:
    """A fit with a known σ has a constant strength where "auto" was asked for."""
    noise = _OF_A_SAMPLE if isinstance(asked, xr.DataArray) else _named_noise(asked)
    return fitted == (
        dataclasses.replace(noise, strength=fitted.strength) if noise.strength == "auto" else noise
    )


def banks_of(wavelet: Wavelet) -> tuple[Bank, ...]:
    if isinstance(wavelet, str) and wavelet == "auto":
        return tuple(map(Bank.of, BLEND))
    return (Bank.of(wavelet),)


def boundaries_of(
    boundary: Boundary | None, dims: tuple[Hashable, ...], default: str
) -> dict[Hashable, str]:
    if not isinstance(boundary, Mapping):
        boundary = dict.fromkeys(dims, default if boundary is None else boundary)
    for dim, value in boundary.items():
        if dim not in dims:
            raise ValueError(
                f"boundary names {dim!r}, which is not denoised; choose from {listed(dims)}"
            )
        check_choice("boundary", value, BOUNDARIES)
    return {dim: boundary.get(dim, default) for dim in dims}


def pool_of(
    pool: Dims | None, dims: tuple[Hashable, ...], sizes: Mapping[Any, int]
) -> tuple[str, ...]:
    names = () if pool is None else names_of("pool", pool, sizes)
    if both := [name for name in names if name in dims]:
        others = listed(dim for dim in sizes if dim not in dims)
        raise ValueError(
            f"pool={both[0]!r} is denoised along; pool only batch dimensions: {others}"
        )
    return tuple(sorted(map(str, names)))


def across_of(
    across: Dims | None,
    method: Method,
    dims: tuple[Hashable, ...],
    pool: tuple[str, ...],
    sizes: Mapping[Any, int],
) -> list[Hashable]:
    names = () if across is None else names_of("across", across, sizes)
    if names and not method.shares:
        raise ValueError(f"across= needs method='auto', not {method.name!r}; give that too")
    for name in names:
        if name in dims:
            others = listed(dim for dim in sizes if dim not in dims) or "the data have none"
            raise ValueError(f"across={name!r} is denoised along; name a batch dimension: {others}")
        if str(name) in pool:
            raise ValueError(
                f"pool and across both name {name!r}, but series that inform each other need a "
                "fit each; leave it out of one of them"
            )
    return sorted(names, key=str)
