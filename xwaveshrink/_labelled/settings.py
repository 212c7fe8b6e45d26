"""From a call's options to checked settings, and those to and from the text that files keep."""

import dataclasses
import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pywt
import xarray as xr

from .._checks import check_choice, listed
from .._continuous import ContinuousDictionary
from .._methods import METHODS, Method
from .._noise.options import NAMES as NOISES
from .._noise.options import Noise
from .._version import __version__
from .._wavelets import trends
from .._wavelets.bank import Bank
from .._wavelets.transform import Transform
from . import levels, sharing
from .levels import Levels

Dims = Hashable | Iterable[Hashable]
AnyMethod = str | Method | ContinuousDictionary
Wavelet: TypeAlias = str | pywt.Wavelet
AnyNoise = str | Noise | xr.DataArray | xr.Dataset
Boundary = str | Mapping[Any, str]
Sigma = float | xr.DataArray | xr.Dataset | Mapping[Any, float | xr.DataArray]

# The newest format of fits, decompositions and stores. Every earlier one must stay readable.
FORMAT = 2
ATTRIBUTE = "waveshrink"
BLEND = ("sym4", "haar", "db2", "sym8")
TRANSFORMS = ("stationary", "decimated")
BOUNDARIES = ("reflect", "periodic", "linear")
BY_NAME: dict[str, Any] = {kind.name: kind for kind in METHODS} | {
    ContinuousDictionary.name: ContinuousDictionary
}

_FIRST_NOISES = ("white", "per-level", "correlated")
# For each described option, whether a value of it is beyond format 1.
_NEEDS_FORMAT_2: dict[str, Callable[[Any], bool]] = {
    "levels": lambda levels: isinstance(levels, Mapping),
    "boundary": lambda boundary: "linear" in boundary.values(),
    "noise": lambda noise: noise not in _FIRST_NOISES,
    "method": lambda method: method["name"] == "auto",
}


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


@dataclass(frozen=True)
class Settings:
    dims: tuple[Hashable, ...]  # those that are filtered, which are the transform's axes
    unfiltered: tuple[Hashable, ...]  # named, but with no levels, so they are simply pooled
    method: Method
    banks: tuple[Bank, ...]  # none for a plain sequence, several for a blend
    axis_levels: tuple[int, ...]
    transform: str
    boundary: tuple[str, ...]
    noise: Noise
    pool: tuple[str, ...]
    across: Mapping[str, sharing.Span]
    patches: bool

    @property
    def levels(self) -> int:
        return max(self.axis_levels)

    @property
    def levels_by_dim(self) -> dict[Hashable, int]:
        filtered = dict(zip(self.dims, self.axis_levels, strict=True))
        return dict.fromkeys(self.unfiltered, 0) | filtered

    def transforms(self, sizes: Mapping[Any, int]) -> tuple[Transform, ...]:
        shape = tuple(max(sizes[dim], 1) for dim in self.dims)
        boundaries = tuple(
            "reflect" if boundary == "linear" and length < trends.SHORTEST else boundary
            for boundary, length in zip(self.boundary, shape, strict=True)
        )
        decimated = self.transform == "decimated"
        return tuple(
            Transform(bank, self.axis_levels, decimated, shape, boundaries)
            for bank in self.banks or [None]
        )

    def describe(self) -> dict[str, Any]:
        """In plain types, under the options' names."""
        by_name = {str(dim): count for dim, count in self.levels_by_dim.items()}
        return {
            "dim": list(by_name),
            "method": describe_method(self.method),
            "wavelet": "auto" if self.patches else _describe_wavelet(self.banks),
            "levels": by_name if len(set(by_name.values())) > 1 else self.levels,
            "transform": self.transform,
            "boundary": dict(zip(map(str, self.dims), self.boundary, strict=True)),
            "noise": _describe_noise(self.noise),
            "pool": list(self.pool),
        } | {name: value for name in ("across", "patches") if (value := getattr(self, name))}


def resolve(dims: tuple[Hashable, ...], sizes: Mapping[Any, int], options: Options) -> Settings:
    """Check the options against data of these sizes, and fill in the defaults."""
    method = method_of(options.method)
    if not isinstance(method, Method):
        raise ValueError(
            "method='continuous' has no wavelet levels and no reusable fit; "
            "use it with denoise or posterior, or choose another method"
        )
    transform = "stationary" if options.transform is None else options.transform
    if transform != "none":
        check_choice("transform", transform, TRANSFORMS)
    elif given := [n for n in ("wavelet", "levels", "boundary") if getattr(options, n) is not None]:
        raise ValueError(f"transform='none' has no use for {listed(given)}; leave that out")
    defaults = method.defaults
    model = _noise(options, defaults.noise if transform != "none" else "white")
    banks: tuple[Bank, ...] = ()
    by_dim = dict.fromkeys(dims, 1)
    if transform != "none":
        banks = _banks(defaults.wavelet if options.wavelet is None else options.wavelet)
        lengths = {dim: sizes[dim] for dim in dims}
        by_dim = levels.choose(options.levels, lengths, method, len(banks[0]))
    filtered = tuple(dim for dim in dims if by_dim[dim])
    boundary = _boundaries(options.boundary, dims, defaults.boundary if banks else "reflect")
    pool, shape = _pool(options.pool, dims, sizes), [sizes[dim] for dim in filtered]
    across = _across(options.across, method, dims, pool, sizes)
    lengths_across = [sizes[dim] for dim in across]
    treatment = "blend"
    if method.shares and len(banks) > 1:
        treatment = sharing.treatment_of_images(shape, math.prod(lengths_across))
    settings = Settings(
        filtered,
        tuple(dim for dim in dims if not by_dim[dim]),
        method,
        banks if treatment == "blend" else banks[:1],
        tuple(by_dim[dim] for dim in filtered),
        transform,
        tuple(boundary[dim] for dim in filtered),
        model,
        pool,
        dict(zip(map(str, across), sharing.spans(lengths_across, shape), strict=True)),
        treatment == "patches",
    )
    method.check(settings.transforms(sizes)[0], len(banks) > 1)
    return settings


def restore(
    text: object, dims: tuple[Hashable, ...], sizes: Mapping[Any, int], options: Options
) -> Settings:
    """The settings that a fit carries. Options that were given must agree with them."""
    stored = parse(text, "fit")
    by_name = {str(dim): dim for dim in dims}
    if sorted(by_name) != sorted(stored["dim"]):
        raise ValueError(
            f"the fit was made along {listed(stored['dim'])}, not {listed(dims)}; "
            "rename the data's dimensions, or fit again"
        )
    settings = from_description(stored, by_name)
    boundary = _boundaries(options.boundary, dims, settings.method.defaults.boundary)
    pool = None if options.pool is None else one_or_several(options.pool)
    across = None if options.across is None else one_or_several(options.across)
    # On images, a method that shares may have put patches or one wavelet in place of the blend.
    may_stand_for_auto = settings.patches or (settings.across and len(settings.dims) == 2)
    wavelet = BLEND[0] if may_stand_for_auto and options.wavelet == "auto" else options.wavelet
    asked = {
        "method": options.method is not None and method_of(options.method) != settings.method,
        "wavelet": wavelet is not None
        and [bank.filters for bank in _banks(wavelet)] != [b.filters for b in settings.banks],
        "levels": not levels.agree(options.levels, settings.levels_by_dim, sizes),
        "transform": options.transform not in (None, settings.transform),
        "boundary": options.boundary is not None
        and tuple(boundary[dim] for dim in settings.dims) != settings.boundary,
        "noise": options.noise is not None
        and (
            isinstance(options.noise, xr.DataArray) or not _is_noise(options.noise, settings.noise)
        ),
        "pool": pool is not None and set(map(str, pool)) != set(settings.pool),
        "across": across is not None and set(map(str, across)) != set(settings.across),
    }
    for name, conflicts in asked.items():
        if conflicts:
            raise ValueError(
                f"{name}={brief(getattr(options, name))} conflicts with the fit, which has "
                f"{name}={stored.get(name)!r}; leave {name} out, or fit again"
            )
    if options.sigma is not None:
        raise ValueError("sigma conflicts with fit=, which holds its own; give sigma when fitting")
    return settings


def from_description(stored: Mapping[str, Any], dims: Mapping[str, Hashable]) -> Settings:
    """The settings that `describe` gave. `dims` holds the data's dimensions by their names."""
    method, wavelet, by_name = dict(stored["method"]), stored["wavelet"], stored["levels"]
    if stored.get("patches"):
        wavelet = BLEND[0]
    elif isinstance(wavelet, dict):
        wavelet = pywt.Wavelet(wavelet["name"], filter_bank=wavelet["filters"])
    if not isinstance(by_name, Mapping):
        by_name = dict.fromkeys(stored["dim"], by_name)
    filtered = [name for name in stored["dim"] if by_name[name]]
    return Settings(
        tuple(dims[name] for name in filtered),
        tuple(dims.get(name, name) for name in stored["dim"] if not by_name[name]),
        BY_NAME[method.pop("name")](**method),
        () if wavelet is None else _banks(wavelet),
        tuple(by_name[name] for name in filtered),
        stored["transform"],
        tuple(stored["boundary"][name] for name in filtered),
        Noise(**noise) if isinstance(noise := stored["noise"], dict) else NOISES[noise],
        tuple(stored["pool"]),
        stored.get("across", {}),
        stored.get("patches", False),
    )


def record(description: Mapping[str, Any]) -> str:
    """One line of JSON, which netCDF and zarr can both store as an attribute."""
    return json.dumps({"format": _format_of(description), "version": __version__, **description})


def _format_of(description: Mapping[str, Any]) -> int:
    """The oldest format that can hold a description, so that older releases read all they can."""
    # A store keeps its options under "settings", and a Dataset's fit has a set for each variable.
    parts = [description, description.get("settings", {})]
    parts += description.get("variables", {}).values()
    is_newer = any(
        name in part and needs(part[name])
        for part in parts
        for name, needs in _NEEDS_FORMAT_2.items()
    )
    return 2 if is_newer else 1


def parse(text: object, what: str) -> dict[str, Any]:
    try:
        stored = json.loads(str(text))
        found = stored["format"]
    except (ValueError, TypeError, KeyError):
        raise ValueError(
            f"this {what} has no readable {ATTRIBUTE!r} attribute; use one that xwaveshrink made, "
            "with its attributes kept"
        ) from None
    if found > FORMAT:
        raise ValueError(
            f"this {what} has format version {found}, from xwaveshrink {stored.get('version')}; "
            f"xwaveshrink {__version__} reads up to version {FORMAT}, so upgrade it"
        )
    return dict(stored)


def describe_method(method: Any) -> dict[str, Any]:
    return {"name": method.name, **dataclasses.asdict(method)}


def method_of(method: AnyMethod | None) -> Method | ContinuousDictionary:
    if isinstance(method, Method | ContinuousDictionary):
        return method
    if isinstance(method, type) and method in BY_NAME.values():
        raise TypeError(f"method={method.__name__} is a class; write {method.__name__}()")
    name = "ebayes" if method is None else method
    check_choice("method", name, BY_NAME)
    made: Method | ContinuousDictionary = BY_NAME[name]()
    return made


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


def _noise(options: Options, default: str) -> Noise:
    noise = default if options.noise is None else options.noise
    if isinstance(noise, xr.DataArray):
        if options.sigma is not None:
            raise ValueError(
                "sigma conflicts with a sample of noise, which gives it; leave one out"
            )
        found = Noise(strength="constant")
    else:
        found = _named_noise(noise)
    if options.transform == "none" and found not in map(NOISES.get, _FIRST_NOISES):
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


def _is_noise(asked: object, fitted: Noise) -> bool:
    """A fit with a known σ has a constant strength where "auto" was asked for."""
    noise = _named_noise(asked)
    return fitted == (
        dataclasses.replace(noise, strength=fitted.strength) if noise.strength == "auto" else noise
    )


def _describe_noise(noise: Noise) -> str | dict[str, Any]:
    return next((name for name, each in NOISES.items() if each == noise), dataclasses.asdict(noise))


def _banks(wavelet: Wavelet) -> tuple[Bank, ...]:
    if isinstance(wavelet, str) and wavelet == "auto":
        return tuple(map(Bank.of, BLEND))
    return (Bank.of(wavelet),)


def _describe_wavelet(banks: tuple[Bank, ...]) -> str | dict[str, Any] | None:
    if len(banks) != 1:
        return "auto" if banks else None
    name = banks[0].name
    if name in pywt.wavelist(kind="discrete") and name != "dmey" and Bank.of(name) == banks[0]:
        return name
    return {"name": name, "filters": banks[0].filters}


def _boundaries(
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


def _pool(
    pool: Dims | None, dims: tuple[Hashable, ...], sizes: Mapping[Any, int]
) -> tuple[str, ...]:
    names = () if pool is None else names_of("pool", pool, sizes)
    if both := [name for name in names if name in dims]:
        others = listed(dim for dim in sizes if dim not in dims)
        raise ValueError(
            f"pool={both[0]!r} is denoised along; pool only batch dimensions: {others}"
        )
    return tuple(sorted(map(str, names)))


def _across(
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
