"""Which variables of a DataArray, Dataset or DataTree a call works on, and with what options."""

import re
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listed
from .._warnings import warn
from .options import Dims, Options, names_of, one_or_several, usable_dims
from .records import ATTRIBUTE, parse, record
from .values import forget_chunk_encodings, is_nullable, keeps_attrs

Data = TypeVar("Data")
Variables = Hashable | Iterable[Hashable] | None

_REFERENCES = re.compile(
    r"bounds|climatology|grid_mapping|cell_measures|\w+_connectivity|(node|edge|face)_coordinates"
)
# These attributes mark codes, a grid's projection, and the indices of a mesh or a ragged array.
_NOT_MEASURED = (
    *("flag_values", "flag_masks", "flag_meanings", "grid_mapping_name"),
    *("cf_role", "start_index", "compress", "sample_dimension", "instance_dimension"),
)
_ARRAYS_AT_ONCE = 64
_FLAG_WORDS = {"qc", "qf", "flag", "flags", "flg"}


class Item(NamedTuple):
    """A variable to work on, with its own share of the options."""

    path: str  # of its node
    array: xr.DataArray
    dims: tuple[Hashable, ...]
    options: Options


def select(data: Any, dim: Dims, variables: Variables, options: Options) -> list[Item]:
    nodes = nodes_of(data)
    present = (
        data.dims
        if isinstance(data, xr.DataArray)
        else {d: None for n in nodes.values() for d in n.dims}
    )
    if dim is None:
        dim = _only_choice(data, present, variables, options.fit)
    dims = names_of("dim", dim, present)
    if not dims:
        raise ValueError(f"dim names no dimension; choose from {listed(present)}")
    # A fit may have been pooled over a dimension that these data lack.
    batch = {
        option: names_of(option, value, present) if options.fit is None else one_or_several(value)
        for option, value in (("pool", options.pool), ("across", options.across))
        if value is not None
    }
    if isinstance(data, xr.DataArray):
        if variables is not None:
            raise TypeError("variables= selects from a Dataset, and this is a DataArray")
        arrays = [("/", data)]
    else:
        arrays = _chosen(nodes, dims, variables)
    items = []
    for path, array in arrays:
        entries: Any = {
            key: [d for d in names if d in array.dims or d not in present]
            for key, names in batch.items()
        }
        entries |= {
            "sigma": _own_entry("sigma", options.sigma, path, array),
            "noise": _own_entry("noise", options.noise, path, array),
            "fit": _own_fit(options.fit, path, array, len(arrays)),
        }
        items.append(Item(path, array, dims, replace(options, **entries)))
    return items


def with_results(
    data: Any,
    items: list[Item],
    results: Iterable[Mapping[Any, xr.Variable]],
    keep_attrs: bool | None,
) -> Any:
    """A copy of a Dataset or DataTree in which each item's "estimate" takes its place.

    Its other results are added as `<name>_<result>`.
    """
    nodes = {path: node.copy() for path, node in nodes_of(data, inherit=False).items()}
    added: dict[str, dict[Hashable, xr.Variable]] = {path: {} for path in nodes}
    for item, result in zip(items, results, strict=True):
        for key, variable in result.items():
            name = item.array.name if key == "estimate" else f"{item.array.name}_{key}"
            if key != "estimate" and name in nodes[item.path].variables:
                raise ValueError(
                    f"the result {name!r} would replace a variable of that name; rename that"
                )
            added[item.path][name] = variable
    for path, node in nodes.items():
        node.update(added[path])  # At once, since each update takes time for every variable.
        forget_chunk_encodings(node.variables)
        node.attrs = node.attrs if keeps_attrs(keep_attrs) else {}
    return _rebuilt(data, nodes)


def joined_fits(data: Any, items: list[Item], fits: list[xr.Dataset]) -> Any:
    """For a Dataset, one fit with variables named `<name>_sigma` and so on; a tree of such."""
    if isinstance(data, xr.DataArray):
        return fits[0]
    by_node: dict[str, dict[str, xr.Dataset]] = {item.path: {} for item in items}
    for item, fit in zip(items, fits, strict=True):
        if by_node[item.path].setdefault(name := str(item.array.name), fit) is not fit:
            raise ValueError(f"a fit names variables as text, and two read {name!r}; rename one")
    return _rebuilt(data, {path: _flattened(named) for path, named in by_node.items()})


def unused_name(wanted: str, taken: Container[Hashable]) -> str:
    return unused_name(f"{wanted}_", taken) if wanted in taken else wanted


def _flattened(fits: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """A name that would collide gets underscores at its end, and the record says so."""
    plain = {(name, key): f"{name}_{key}" for name, fit in fits.items() for key in fit.data_vars}
    taken = {label for fit in fits.values() for label in (*fit.coords, *fit.dims)}
    stored_as: dict[str, dict[Hashable, str]] = {name: {} for name in fits}
    # The longer name has the better claim: wind_component_sigma is wind_component's sigma.
    for (name, key), wanted in sorted(plain.items(), key=lambda entry: -len(entry[0][0])):
        if wanted in taken:
            wanted = stored_as[name][key] = unused_name(wanted, {*taken, *plain.values()})
        taken.add(wanted)
    sizes: dict[Hashable, int] = {}
    variables, labels, contents = {}, {}, {}
    for name, fit in fits.items():
        # Variables that lack some of the dimensions in `across` have smaller teams.
        for dim, size in dict(fit.sizes).items():
            if sizes.setdefault(dim, size) != size:
                taken.add(own_dim := unused_name(f"{name}_{dim}", taken))
                fit, stored_as[name][dim] = fit.rename({dim: own_dim}), own_dim
        for key, variable in fit.data_vars.variables.items():
            variables[stored_as[name].get(key, plain[name, key])] = variable
        labels[tuple(fit.sizes.items())] = fit
        contents[name] = parse(fit.attrs[ATTRIBUTE], "fit") | {"holds": list(fit.data_vars)}
        contents[name] |= {"stored_as": stored_as[name]} if stored_as[name] else {}
    coords = [fit.coords.to_dataset() for fit in labels.values()]
    joined = xr.merge(coords, compat="override", join="exact").assign(variables)
    joined.attrs = {ATTRIBUTE: record({"variables": contents})}
    return joined


def split_fits(fit: xr.Dataset, only: str | None = None) -> dict[str | None, xr.Dataset]:
    """Each variable's fit by name; None stands for a DataArray's. `only` spares the rest."""
    contents = parse(fit.attrs.get(ATTRIBUTE), "fit").get("variables")
    if contents is None:
        return {None: fit}

    def part(name: str) -> xr.Dataset:
        stored = dict(contents[name])
        stored_as = {key: f"{name}_{key}" for key in stored.pop("holds")}
        stored_as |= stored.pop("stored_as", {})
        names = {flat: key for key, flat in stored_as.items() if flat in fit}
        own = fit[list(names)].drop_vars(set(names.values()) - set(names), errors="ignore")
        own = own.rename(names)
        return own.drop_attrs(deep=False).assign_attrs({ATTRIBUTE: record(stored)})

    return {name: part(name) for name in ([str(only)] if only in contents else contents)}


def fitted_dims(fit: Any) -> list[str]:
    """The dimensions along which a fit was made; none for what is no fit."""
    for node in nodes_of(fit).values():
        if node.data_vars:
            stored = parse(node.attrs.get(ATTRIBUTE), "fit")
            return list(next(iter(stored.get("variables", {None: stored}).values()))["dim"])
    return []


def arrays_of(data: xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """The data variables. Taking one from a Dataset costs time for each of the others."""
    names, arrays = list(data.data_vars), dict[Hashable, xr.DataArray]()
    for first in range(0, len(names), _ARRAYS_AT_ONCE):
        arrays.update(data[names[first : first + _ARRAYS_AT_ONCE]].data_vars)
    return arrays


def nodes_of(data: Any, inherit: bool = True) -> dict[str, xr.Dataset]:
    if isinstance(data, xr.DataTree):
        return {
            "/" if path == "." else f"/{path}": node.to_dataset(inherit=inherit or node is data)
            for path, node in data.subtree_with_keys
        }
    return {"/": data} if isinstance(data, xr.Dataset) else {}


def _rebuilt(data: Any, nodes: Mapping[str, xr.Dataset]) -> Any:
    return (
        xr.DataTree.from_dict(nodes, name=data.name)
        if isinstance(data, xr.DataTree)
        else nodes["/"]
    )


def _only_choice(data: Any, present: Iterable[Hashable], variables: Variables, fit: Any) -> Dims:
    by_name = {str(dim): dim for dim in present}
    if (fitted := fitted_dims(fit)) and set(fitted) <= set(by_name):
        return [by_name[name] for name in fitted]
    pairs = (
        [("/", data)] if isinstance(data, xr.DataArray) else _chosen(nodes_of(data), (), variables)
    )
    sizes = {dim: size for _, array in pairs for dim, size in array.sizes.items()}
    choices = usable_dims(tuple(sizes), sizes)
    if len(choices) > 1:
        raise ValueError(
            f"dim is needed, since the data have several dimensions; choose one or more from "
            f"{listed(choices)}"
        )
    return choices


def _chosen(
    nodes: Mapping[str, xr.Dataset], dims: tuple[Hashable, ...], variables: Variables
) -> list[tuple[str, xr.DataArray]]:
    every = [(path, array) for path, node in nodes.items() for array in arrays_of(node).values()]
    spanning = [(path, array) for path, array in every if set(dims) <= set(array.dims)]
    if variables is None:
        described = {name for node in nodes.values() for name in referenced(node)}
        chosen = [(path, array) for path, array in spanning if is_measurement(array, described)]
        # A variable with no records yet has nothing to denoise.
        chosen = [(path, array) for path, array in chosen if array.size] or chosen
        if not chosen:
            raise ValueError(
                (
                    f"no numeric variable has all of the dimensions {listed(dims)}"
                    if dims
                    else "no variable is numeric"
                )
                + "; the variables are "
                + (
                    ", ".join(f"{array.name!r} {array.dims} {array.dtype}" for _, array in every)
                    or "none"
                )
            )
        hidden = [array.name for _, array in spanning if _holds_numbers_as_objects(array)]
        if hidden and dims:  # Without them, only the choices of dimension are being listed.
            warn(
                f"{listed(hidden)} holds numbers as objects or categories, and is passed through "
                "as it is; convert it with astype(float) to denoise it, or name the variables"
            )
        return chosen

    def is_named(name: Any, path: str, array: xr.DataArray) -> bool:
        return (
            name == array.name or f"/{str(name).lstrip('/')}" == f"{path.rstrip('/')}/{array.name}"
        )

    names = one_or_several(variables)
    for name in names or [names]:
        if not any(is_named(name, *pair) for pair in spanning):
            raise ValueError(
                f"variables={name!r} is not a data variable with the dimensions {listed(dims)}; "
                f"choose from {listed(dict.fromkeys(array.name for _, array in spanning))}"
            )
    return [pair for pair in spanning if any(is_named(name, *pair) for name in names)]


def referenced(node: xr.Dataset) -> set[str]:
    """The names of variables that describe the grid, by the CF conventions or by their ending."""
    texts = (
        str(value)
        for v in node.variables.values()
        for key, value in {**v.encoding, **v.attrs}.items()
        if _REFERENCES.fullmatch(str(key))
    )
    words = {
        word.rstrip(":")
        for text in texts
        for word in text.split()
        if word not in ("area:", "volume:")
    }
    return words | {
        f"{name}_{ending}" for name in (*node.coords, *node.dims) for ending in ("bnds", "bounds")
    }


def is_named_as_flag(name: Hashable) -> bool:
    """Such as "TA_QC" or "qualityFlag". Only whole numbers with such a name are codes."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))
    return not _FLAG_WORDS.isdisjoint(map(str.lower, words))


def is_measurement(array: xr.DataArray, described: set[str]) -> bool:
    if not (isinstance(array.dtype, np.dtype) or is_nullable(array.dtype)):
        return False
    attrs, encoding = array.attrs, array.encoding
    is_whole = np.dtype(encoding["dtype"]).kind in "iu" if "dtype" in encoding else False
    is_whole = array.dtype.kind in "iu" or (is_whole and "scale_factor" not in encoding)
    return (
        array.dtype.kind in "iufc"
        and array.name not in described
        and not any(key in attrs for key in _NOT_MEASURED)
        and not str(attrs.get("standard_name")).endswith("_flag")
        and not (is_whole and is_named_as_flag(array.name))
    )


def _holds_numbers_as_objects(array: xr.DataArray) -> bool:
    """Judged by the first few values, and not at all if that would mean computing them."""
    if array.dtype.kind != "O" or array.chunks is not None:
        return False
    first = np.asarray(array[(0,) * (array.ndim - 1)][:1000] if array.size else [], object)
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "complex")
    return pd.api.types.infer_dtype(first[pd.notna(first)]) in kinds


def _own_entry(option: str, value: Any, path: str, array: xr.DataArray) -> Any:
    """An option may be a Dataset, a tree of them, or another mapping from variables' names."""
    if isinstance(value, xr.DataTree):
        value = nodes_of(value).get(path, value)
    if not isinstance(value, Mapping):
        return value
    if array.name not in value:
        raise ValueError(
            f"{option} has no entry for the variable {array.name!r}, only {listed(value)}"
        )
    return value[array.name]


def _own_fit(fit: Any, path: str, array: xr.DataArray, count: int) -> xr.Dataset | None:
    if fit is None:
        return None
    if not isinstance(fit, xr.Dataset | xr.DataTree):
        raise TypeError(f"fit must be a result of fit or open_fit, not {type(fit).__name__}")
    nodes = nodes_of(fit)
    if path not in nodes and isinstance(fit, xr.DataTree):
        raise ValueError(f"the fit has no node {path!r}, only {listed(nodes)}")
    parts = split_fits(nodes.get(path, nodes["/"]), str(array.name))
    if str(array.name) in parts:
        return parts[str(array.name)]
    if None in parts and count == 1:
        return parts[None]
    made_for = "one DataArray" if None in parts else listed(parts)
    raise ValueError(
        f"the fit has nothing for the variable {array.name!r}: it was made for {made_for}; "
        "select with variables=, or fit again"
    )
