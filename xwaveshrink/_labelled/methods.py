"""A method from its name, to the record that a fit keeps of it, and back.

A record names a user's class, but nothing is ever imported on its word.
"""

import ast
import dataclasses
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from dask.base import tokenize

from .._checks import check_choice
from .._continuous import ContinuousDictionary
from .._methods import METHODS, Method

AnyMethod = str | Method | ContinuousDictionary
BY_NAME: dict[str, Any] = {kind.name: kind for kind in METHODS} | {
    ContinuousDictionary.name: ContinuousDictionary
}

_COLLECTIONS = {kind.__name__: kind for kind in (tuple, set, frozenset, dict)}
# Users' methods that have made a fit in this process, by their record.
_FITTED: dict[str, Method] = {}


def method_of(method: AnyMethod | None) -> Method | ContinuousDictionary:
    if isinstance(method, Method | ContinuousDictionary):
        if not hasattr(method, "name"):
            raise TypeError(f"{type(method).__name__} has no name; set name = '...' in the class")
        return method
    if isinstance(method, type) and issubclass(method, Method | ContinuousDictionary):
        raise TypeError(f"method={method.__name__} is a class; write {method.__name__}()")
    name = "ebayes" if method is None else method
    check_choice("method", name, BY_NAME)
    made: Method | ContinuousDictionary = BY_NAME[name]()
    return made


def describe_method(method: Any) -> dict[str, Any]:
    kind = type(method)
    if kind in BY_NAME.values():
        return {"name": method.name, **dataclasses.asdict(method)}
    options = (
        {
            field.name: getattr(method, field.name)
            for field in dataclasses.fields(kind)
            if field.init
        }
        if dataclasses.is_dataclass(kind)
        else {name: value for name, value in vars(method).items() if not name.startswith("_")}
    )
    encoded = {name: _encoded(value) for name, value in options.items()}
    return {"name": method.name, "class": f"{kind.__module__}:{kind.__qualname__}", **encoded}


def remember(method: Method) -> None:
    """Its fit then works in this process wherever the class was defined, with any options."""
    if type(method) not in METHODS:
        _FITTED[json.dumps(describe_method(method))] = method


def restore_method(stored: Mapping[str, Any], given: AnyMethod | None) -> Method:
    """The method that made a fit. A user's own is the `given` one, if there is that."""
    options = {name: value for name, value in stored.items() if name not in ("name", "class")}
    if "class" not in stored and stored["name"] in BY_NAME:
        built_in: Method = BY_NAME[stored["name"]](**options)
        return built_in
    if given is None:
        method = _FITTED.get(json.dumps(stored)) or _rebuilt(stored.get("class", ""), options)
    else:
        method = method_of(given)
    if isinstance(method, Method) and _is_described(method, stored):
        return method
    problem = (
        "which this process does not know" if given is None else f"which conflicts with {given!r}"
    )
    raise ValueError(
        f"the fit was made with the method {stored.get('class', stored['name'])!r} and the options "
        f"{options}, {problem}; define or import that class, and pass it with those options as "
        "method=, beside fit="
    )


def _is_described(method: Method, stored: Mapping[str, Any]) -> bool:
    """A class may have moved, as from a script to a module. Formats 1 and 2 name no class."""
    described = describe_method(method)
    name, stored_name = (
        entry.get("class", "").replace(":", ".").rpartition(".")[2] for entry in (described, stored)
    )
    texts = {json.dumps({**entry, "class": None}, sort_keys=True) for entry in (described, stored)}
    return len(texts) == 1 and stored_name in ("", name)


def _rebuilt(path: str, options: Mapping[str, Any]) -> Any:
    """From a subclass of Method in a module that is already imported, or else None."""
    module, _, qualified_name = path.partition(":")
    kind: Any = sys.modules.get(module)
    for name in qualified_name.split("."):
        kind = getattr(kind, "__dict__", {}).get(name)  # A module's own getattr may import.
    if isinstance(kind, type) and issubclass(kind, Method):
        with suppress(KeyError, TypeError):  # An option is opaque, or the class has changed.
            return kind(**{name: _decoded(value) for name, value in options.items()})
    return None


def _encoded(value: Any) -> Any:
    """As JSON that keeps the type. Of an object that is not plain, only a digest is kept."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in (bytes, complex):
        return {"literal": repr(value)}
    if kind is not list and kind not in _COLLECTIONS.values():
        return {"digest": tokenize(value)}
    items = list(map(_encoded, value.items() if kind is dict else value))
    if kind in (set, frozenset):
        items.sort(key=json.dumps)
    return items if kind is list else {kind.__name__: items}


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    ((kind, items),) = value.items()
    return ast.literal_eval(items) if kind == "literal" else _COLLECTIONS[kind](_decoded(items))
