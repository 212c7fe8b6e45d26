"""A call's options, checked against its data and with the defaults filled in."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pywt

from .. import _across
from .._checks import check_choice, listed
from .._methods import Method
from .._noise.options import NAMES as NOISES
from .._noise.options import Noise
from .._patches import is_large_image
from .._wavelets import ends
from .._wavelets.bank import Bank
from .._wavelets.transform import Transform
from .methods import describe_method, method_of, restore_method
from .options import (
    BLEND,
    TRANSFORMS,
    Options,
    across_of,
    banks_of,
    boundaries_of,
    brief,
    choose_levels,
    is_same_noise,
    levels_agree,
    noise_of,
    one_or_several,
    pool_of,
)
from .records import parse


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
    across: Mapping[str, _across.Span]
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
            "reflect" if boundary == "linear" and length < ends.SHORTEST else boundary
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
    model = noise_of(options, defaults.noise if transform != "none" else "white")
    banks: tuple[Bank, ...] = ()
    by_dim = dict.fromkeys(dims, 1)
    if transform != "none":
        banks = banks_of(defaults.wavelet if options.wavelet is None else options.wavelet)
        lengths = {dim: sizes[dim] for dim in dims}
        by_dim = choose_levels(options.levels, lengths, method, len(banks[0]))
    filtered = tuple(dim for dim in dims if by_dim[dim])
    boundary = boundaries_of(options.boundary, dims, defaults.boundary if banks else "reflect")
    pool, shape = pool_of(options.pool, dims, sizes), [sizes[dim] for dim in filtered]
    across = across_of(options.across, method, dims, pool, sizes)
    lengths_across = [sizes[dim] for dim in across]
    # On large images, patches or the other images take the place of a blend.
    is_unblended = method.shares and len(banks) > 1 and is_large_image(shape)
    settings = Settings(
        filtered,
        tuple(dim for dim in dims if not by_dim[dim]),
        method,
        banks[:1] if is_unblended else banks,
        tuple(by_dim[dim] for dim in filtered),
        transform,
        tuple(boundary[dim] for dim in filtered),
        model,
        pool,
        dict(zip(map(str, across), _across.spans(lengths_across, shape), strict=True)),
        is_unblended and math.prod(lengths_across) <= _across.FEW_IMAGES,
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
    settings = from_description(stored, by_name, restore_method(stored["method"], options.method))
    boundary = boundaries_of(options.boundary, dims, settings.method.defaults.boundary)
    pool = None if options.pool is None else one_or_several(options.pool)
    across = None if options.across is None else one_or_several(options.across)
    # On images, a method that shares may have put patches or one wavelet in place of the blend.
    is_shared = settings.patches or (settings.across and len(settings.dims) == 2)
    may_stand_for_auto = is_shared and len(settings.banks) == 1
    wavelet = BLEND[0] if may_stand_for_auto and options.wavelet == "auto" else options.wavelet
    asked = {
        "method": options.method is not None and method_of(options.method) not in [settings.method],
        "wavelet": wavelet is not None
        and [bank.filters for bank in banks_of(wavelet)] != [b.filters for b in settings.banks],
        "levels": not levels_agree(options.levels, settings.levels_by_dim, sizes),
        "transform": options.transform not in (None, settings.transform),
        "boundary": options.boundary is not None
        and tuple(boundary[dim] for dim in settings.dims) != settings.boundary,
        "noise": options.noise is not None and not is_same_noise(options.noise, settings.noise),
        "pool": pool is not None and set(map(str, pool)) != set(settings.pool),
        "across": across is not None and set(map(str, across)) != set(settings.across),
    }
    for name, conflicts in asked.items():
        if conflicts:
            raise ValueError(
                f"{name}={brief(getattr(options, name))} conflicts with the fit, which has "
                f"{name}={stored.get(name)!r}; leave {name} out, or fit again"
            )
    return settings


def from_description(
    stored: Mapping[str, Any], dims: Mapping[str, Hashable], method: Method
) -> Settings:
    """The settings that `describe` gave. `dims` holds the data's dimensions by their names."""
    wavelet, by_name = stored["wavelet"], stored["levels"]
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
        method,
        () if wavelet is None else banks_of(wavelet),
        tuple(by_name[name] for name in filtered),
        stored["transform"],
        tuple(stored["boundary"][name] for name in filtered),
        Noise(**noise) if isinstance(noise := stored["noise"], dict) else NOISES[noise],
        tuple(stored["pool"]),
        stored.get("across", {}),
        stored.get("patches", False),
    )


def _describe_noise(noise: Noise) -> str | dict[str, Any]:
    # Formats 1 and 2 have no such field, so it is stated only where it is set.
    fields = {k: v for k, v in dataclasses.asdict(noise).items() if k != "glitches" or v}
    return next((name for name, named in NOISES.items() if named == noise), fields)


def _describe_wavelet(banks: tuple[Bank, ...]) -> str | dict[str, Any] | None:
    if len(banks) != 1:
        return "auto" if banks else None
    name = banks[0].name
    if name in pywt.wavelist(kind="discrete") and name != "dmey" and Bank.of(name) == banks[0]:
        return name
    return {"name": name, "filters": banks[0].filters}
