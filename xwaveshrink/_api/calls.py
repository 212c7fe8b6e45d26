"""What the public functions that take data share: other libraries' spellings, and plain input."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, cast

import xarray as xr

from .._labelled.plain import labelled_arguments, like_input
from .docstrings import Function, documented

_DIM = "dim=, which takes the names of dimensions, or the axes of a plain array"
# For each wrong spelling, the right option and how to write it.
_SPELLINGS = {
    "axis": ("dim", _DIM),
    "axes": ("dim", _DIM),
    "dims": ("dim", "dim={!r}"),
    "level": ("levels", "levels={!r}"),
    "hum": ("noise", "noise=xws.Noise(hum={!r})"),
}


def public(gives_same_kind: bool = False) -> Callable[[Function], Function]:
    """The function itself then sees only xarray data, and only its own options."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)

        @functools.wraps(documented(function))
        def call(*args: Any, **kwargs: Any) -> Any:
            for name in filter(_SPELLINGS.__contains__, kwargs):
                cure = _cure(name, kwargs[name], signature.parameters)
                raise TypeError(f"{function.__name__}() has no option {name}=; {cure}")
            data = args[0] if args else kwargs.get("data")
            if isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree):
                return function(*args, **kwargs)
            arguments = labelled_arguments(signature.bind(*args, **kwargs).arguments)
            result = function(**arguments)
            return like_input(data, arguments, result) if gives_same_kind else result

        return cast(Function, call)

    return decorate


def _cure(name: str, value: Any, parameters: Collection[str]) -> str:
    option, spelling = _SPELLINGS[name]
    if name == "hum" and isinstance(value, bool):
        value = "auto" if value else None
    where = "use" if option in parameters else "leave it out, or call denoise with"
    return f"{where} {spelling.format(value)}"
